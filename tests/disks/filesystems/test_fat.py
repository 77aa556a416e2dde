import os
import random
import re
import struct

import pytest

import fsmount as library
from tests.support import disks
from tests.support.commands import body_lines, files_under, fsmount
from tests.support.disks import MIB, MTIME, acquired, put, swap, tool
from tests.support.filesystems import (
    MAKERS,
    assert_agrees,
    browsed,
    deleted_lines,
    small_folder,
)


@pytest.mark.parametrize(("bits", "size"), [("12", 2 * MIB), ("16", 16 * MIB), ("32", 40 * MIB)])
def test_fat_in_any_time_zone(mount, tmp_path, sample_files, bits, size):
    image = acquired(disks.fat(tmp_path / "disk", sample_files, size, options=["-F", bits]))
    assert_agrees(mount(image, "-o", "browse", env={"TZ": "XXX-9"}) / "p1", sample_files)
    east, west = (fsmount("bodyfile", image, env={"TZ": zone}).out for zone in ("XXX-9", "YYY5ZZZ"))
    assert east == west
    fields = body_lines(east)["/p1/hello.txt"]
    assert fields[3:7] + fields[8:10] == ["-rwxrwxrwx", "", "", "6", f"{MTIME}.00", "0"]


def test_a_short_name_outside_ascii_is_decoded_and_warned_of(tmp_path, sample_files):
    done = fsmount("bodyfile", acquired(disks.fat(tmp_path / "disk", sample_files)))
    assert "/p1/Docs/café.txt has only a short name, in an unknown code page" in done.err


def test_deleted_entries_are_marked_as_fls_marks_them(mount, tmp_path, sample_files):
    raw = disks.fat(tmp_path / "disk", sample_files)
    tool("mdel", "-i", raw, "::Docs/A long name, with spaces.txt")
    tool("mdeltree", "-i", raw, "::Docs/deep")
    image = acquired(raw)
    point = mount(image, "-o", "browse")

    def deleted(text):
        return {n: (f[2], f[6]) for n, f in body_lines(text).items() if re.search(r"\(deleted", n)}

    ours = deleted(fsmount("bodyfile", "--deleted", image).out)
    theirs = deleted(tool("fls", "-r", "-m", "/p1", raw).decode())
    assert {n: f[0] for n, f in ours.items()} == {n: f[0] for n, f in theirs.items()}
    assert ours["/p1/Docs/A long name, with spaces.txt (deleted)"][1] == "25000"
    assert deleted(fsmount("bodyfile", "--deleted", point).out) == ours
    assert not deleted(fsmount("bodyfile", image).out)
    assert os.listdir(point / "p1/Docs") == ["café.txt"]


def test_fat_times_after_2037_and_impossible_ones(tmp_path, folder):
    os.utime(folder / "hello.txt", (0, 4_300_000_000))
    raw = disks.fat(tmp_path / "disk", folder)
    whole = bytearray(raw.read_bytes())
    whole[whole.index(b"EMPTY   ") + 24] = 0  # the day of its modification
    raw.write_bytes(whole)
    done = fsmount("bodyfile", acquired(raw))
    lines = body_lines(done.out)
    assert (lines["/p1/hello.txt"][8], lines["/p1/empty"][8]) == ("4300000000.00", "0")
    assert "/p1/empty has an impossible time" in done.err


def fat_with(tmp_path, *names):
    raw = disks.blank(tmp_path / "disk", 2 * MIB)
    tool("mkfs.fat", raw)
    for name in names:
        tool("mcopy", "-i", raw, "-", f"::{name}", input=b"hello")
    return raw


def test_no_name_is_cut_or_hidden(tmp_path):
    names = ["0" * 200 + ".txt", "x" * 255, "13 letters.ab", "my$ALLOC_BITMAP", "a^b", "é 日本"]
    assert browsed(fat_with(tmp_path, *names))[1:] == (dict.fromkeys(names, b"hello"), "")


def test_the_long_name_of_another_file_is_not_taken(tmp_path):
    raw = fat_with(tmp_path, "a long report.txt")
    swap(raw, b"ALONGR~1TXT", b"OTHER   BIN")
    found = browsed(raw)
    assert tool("mdir", "-b", "-i", raw).split() == [b"::/OTHER.BIN"]
    assert found.contents == {"OTHER.BIN": b"hello"}
    assert "OTHER.BIN has its short name" in found.warnings


def test_a_short_name_with_spaces_and_no_dates(tmp_path):
    raw = fat_with(tmp_path, "EAXDATA.XSF", "B.TXT")
    swap(raw, b"EAXDATA XSF", b"EA DATA  SF\x20" + bytes(14))
    found = browsed(raw)
    assert found[1:] == ({"EA DATA. SF": b"hello", "B.TXT": b"hello"}, "")
    assert found.entries["EA DATA. SF"].mtime_ns == 0


def test_a_boot_sector_without_55_aa(tmp_path):
    raw = fat_with(tmp_path, "A.TXT")
    put(raw, 511, b"\xba")
    assert browsed(raw)[1:] == ({"A.TXT": b"hello"}, "")


def test_a_folder_that_is_exactly_full_is_sound(tmp_path):
    (tmp_path / "files/d").mkdir(parents=True)
    for number in range(30):
        (tmp_path / f"files/d/{number}").touch()
    found = browsed(disks.fat(tmp_path / "disk", tmp_path / "files", MIB, options=["-s", "1"]))
    assert (len(found.contents), found.warnings) == (30, "")


@pytest.mark.parametrize("sector", ["boot", "table"])
def test_copies_serve(tmp_path, sample_files, sector):
    raw = MAKERS["fat32"](tmp_path / "disk", sample_files)
    put(raw, 512 * {"boot": 0, "table": 32}[sector], bytes(512))
    found = browsed(raw)
    assert found.contents == files_under(sample_files)
    assert "backup-used" in found.warnings


@pytest.mark.parametrize(
    ("after", "error"), [(3, "loops"), (0xFFFF, "ends early"), (0xF000, "corrupt")]
)
def test_a_chain_that_breaks_gives_what_came_before(tmp_path, after, error):
    raw, data = disks.blank(tmp_path / "disk", 4 * MIB), random.Random(1).randbytes(5000)
    tool("mkfs.fat", "-F", "16", "-s", "1", "-f", "1", "-R", "1", raw)
    tool("mcopy", "-i", raw, "-", "::F", input=data)
    put(raw, 512 + 2 * 5, struct.pack("<H", after))
    damage = browsed(raw).contents["F"]
    assert (damage.start, damage.end, error in str(damage)) == (2048, 5000, True)


def test_a_folder_that_holds_itself(tmp_path):
    raw = fat_with(tmp_path)
    tool("mmd", "-i", raw, "::A", "::A/INNER")
    put(raw, raw.read_bytes().index(b"INNER      ") + 26, b"\2\0")
    assert "/p1/A/INNER loops" in browsed(raw).warnings


def test_orphans_are_those_of_fls(tmp_path):
    raw = MAKERS["fat12"](tmp_path / "disk", small_folder(tmp_path / "files"))
    tool("mdeltree", "-i", raw, "::many")
    ours = deleted_lines(fsmount("bodyfile", "--deleted", raw).out)
    assert ours == deleted_lines(tool("fls", "-r", "-m", "/p1", raw).decode())
    assert sum("$OrphanFiles" in name for name in ours) > 5


def change_exfat_set(raw, name, offset, data, mend=True):
    whole = raw.read_bytes()
    start = whole.index(b"\xc1\0" + name.encode("utf-16-le")) - 64
    slots = bytearray(whole[start : start + 32 * (whole[start + 1] + 1)])
    slots[offset : offset + len(data)] = data
    total = 0
    for byte in slots[:2] + slots[4:]:
        total = ((total & 1) * 0x8000 + total // 2 + byte) % 0x10000
    put(raw, start, slots[:2] + total.to_bytes(2, "little") + slots[4:] if mend else slots)


@pytest.fixture
def exfat(root, tmp_path):
    with disks.exfat(tmp_path / "disk") as volume:
        for name in ("short", "undated", "my$UPCASE_TABLE", "n" * 255):
            (volume / name).write_bytes(b"0123456789")
        with open(volume / "one", "wb", 0) as one, open(volume / "two", "wb", 0) as two:
            for number in range(6):  # so that each needs a chain
                for file in (one, two):
                    file.write(bytes([number]) * 4096)
                    os.fsync(file.fileno())
        (volume / "gone with its data").write_bytes(b"still here")
        (volume / "gone with its data").unlink()
    return tmp_path / "disk"


def test_exfat(exfat):
    change_exfat_set(exfat, "short", 40, struct.pack("<Q", 4))
    change_exfat_set(exfat, "undated", 8, bytes(17))
    tool("fsck.exfat", "-n", exfat)
    found, chained = browsed(exfat), b"".join(bytes([n]) * 4096 for n in range(6))
    whole = dict.fromkeys(("undated", "my$UPCASE_TABLE", "n" * 255), b"0123456789")
    assert found.contents == whole | {"short": b"0123" + bytes(6), "one": chained, "two": chained}
    assert (found.entries["undated"].mtime_ns, found.warnings) == (0, "")
    lines = tool("fls", "-r", "-m", "/p1", exfat).decode()
    assert str(found.entries["one"].inode) == body_lines(lines)["/p1/one"][2]
    ours = deleted_lines(fsmount("bodyfile", "--deleted", exfat).out)
    assert list(ours) == ["/p1/gone with its data (deleted)"]
    assert ours.items() <= deleted_lines(lines).items()


def test_an_exfat_entry_that_fails_its_checksum_is_listed_and_not_read(exfat):
    change_exfat_set(exfat, "short", 52, b"\x09", mend=False)
    found = browsed(exfat)
    assert isinstance(found.contents["short"], library.NoContentError)
    assert "/p1/short has an entry that does not match its checksum" in found.warnings


def test_a_fat12_entry_that_is_half_wiped_is_taken_from_the_copy(tmp_path):
    raw, noise = disks.blank(tmp_path / "disk", 1440 * 1024), random.Random(1)
    files = {"A": noise.randbytes(339 * 512), "B": noise.randbytes(2048)}
    tool("mkfs.fat", raw)
    for name, data in files.items():
        tool("mcopy", "-i", raw, "-", f"::{name}", input=data)
    put(raw, 512, bytes(512))
    assert browsed(raw).contents == files


def test_where_the_fats_disagree_neither_is_believed(tmp_path):
    raw = disks.blank(tmp_path / "disk", 4 * MIB)
    tool("mkfs.fat", "-F", "16", "-s", "1", "-R", "1", raw)
    tool("mcopy", "-i", raw, "-", "::F", input=b"x" * 2000)
    put(raw, 512 + 2 * 3, struct.pack("<H", 5))
    assert "disagree at cluster 3" in str(browsed(raw).contents["F"])
