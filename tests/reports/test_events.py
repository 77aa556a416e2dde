import json
import re
import stat

from fsmount.reports.events import COLUMNS, Events
from fsmount.reports.tables import JsonLines
from fsmount.reports.timeline import Row
from fsmount.tree.metadata import Metadata, NtfsDetails
from tests.support.commands import fsmount, refusal
from tests.support.disks import tool
from tests.support.tables import csv_rows, json_rows

SECOND = 10**9


def times(*seconds):
    names = ("atime", "mtime", "ctime", "btime")
    return {name: count * SECOND for name, count in zip(names, seconds, strict=True)}


def test_a_row_for_each_distinct_time_in_order(volume, written):
    volume.folder("", **times(0, 0, 0, 0))
    volume.file("b", b"12", inode=7, **times(30, 20, 20, -10))
    volume.link("a", "b", inode=8, **times(20, 20, 20, 20))
    done = fsmount("timeline", written())
    assert done.stdout.decode("utf-8-sig").splitlines() == [
        "datetime,timestamp_desc,message,macb,path,size,inode",
        "1969-12-31T23:59:50.000000000Z,Created,/b,...b,/b,2,7",
        '1970-01-01T00:00:20.000000000Z,"Modified, Accessed, Changed, Created",/a -> b,macb,/a,1,8',
        '1970-01-01T00:00:20.000000000Z,"Modified, Changed",/b,m.c.,/b,2,7',
        "1970-01-01T00:00:30.000000000Z,Accessed,/b,.a..,/b,2,7",
    ]
    assert "entries with no time, and so no row: 1" in done.err


def test_both_ends_are_included(volume, written):
    volume.file("a", b"", **times(86399, 86400, 2 * 86400 - 1, 2 * 86400))

    def within(since, until):
        rows = json_rows("timeline", written(), "--since", since, "--until", until)
        return [row["macb"] for row in rows]

    assert within("1970-01-02", "1970-01-02") == ["m...", "..c."]
    assert within("1970-01-02T00:59:59+01:00", "1970-01-02 00:00") == [".a..", "m..."]
    assert "like 2024-03-01" in refusal("timeline", written(), "--since", "1/2/2024", status=2)
    ends = ["--since", "2024-01-02", "--until", "2024-01-01"]
    assert "later than" in refusal("timeline", written(), *ends, status=2)


def test_it_agrees_with_mactime(fat_disk):
    body = fsmount("bodyfile", fat_disk, "--deleted", "--dialect", "mactime").stdout
    theirs = csv_rows(b"\xef\xbb\xbf" + tool("mactime", "-d", "-y", input=body))
    ours = csv_rows(fsmount("timeline", fat_disk, "--deleted").stdout)
    assert any(row["message"].endswith("oise.bin (deleted)") for row in ours)
    # mactime cuts fractions off, and gives absent times a row.
    assert {(r["datetime"][:19], kind, r["message"]) for r in ours for kind in r["macb"]} - {
        (r["datetime"][:19], ".", r["message"]) for r in ours
    } == {
        (row["Date"][:19], kind, row["File Name"])
        for row in theirs
        for kind in row["Type"].replace(".", "")
        if not row["Date"].startswith("0000")
    }


def test_a_live_mount_gives_the_same(mount, phone):
    assert fsmount("timeline", mount(phone)).stdout == fsmount("timeline", phone).stdout


def rows_of(*rows, **options):
    events = Events(JsonLines(COLUMNS), None, None, **options)
    events.gather(rows)
    return [list(json.loads(line).values()) for line in events.lines()]


def test_if_one_time_has_a_fraction_all_do():
    """Timesketch would drop the rows that do not look like its first."""
    whole = Row(b"/a", Metadata(stat.S_IFREG, mtime=SECOND), (0, 0, 0, 0), "")
    assert [row[0] for row in rows_of(whole)] == ["1970-01-01T00:00:01Z"]
    finer = whole._replace(time_digits=(7, 7, 7, 7))
    assert [re.sub(".*:", "", row[0]) for row in rows_of(whole, finer)] == ["01.0Z", "01.0000000Z"]


def test_file_name_times_come_on_request():
    ntfs = NtfsDetails(1, (0, 0, 0, 2 * SECOND))
    row = Row(b"/a", Metadata(stat.S_IFREG, btime=SECOND), (0, 0, 0, 0), "NTFS", ntfs=ntfs)
    assert len(rows_of(row)) == 1
    _, named = rows_of(row, file_names=True)
    assert named[1:5] == ["Created ($FILE_NAME)", "/a ($FILE_NAME)", "...b", "/a"]
