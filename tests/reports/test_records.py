"""The real rdump is the judge."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from fsmount.reports.records import descriptor_hash
from tests.support import aff, disks
from tests.support.clbx import BTIME, MTIME
from tests.support.commands import fsmount
from tests.support.samples import WRITTEN_BY_OTHERS


def rdump(stream, *options):
    command = [Path(sys.executable).with_name("rdump"), *options]
    done = subprocess.run(command, input=stream, capture_output=True, check=True)
    assert done.stderr.replace(b"[reading from stdin]\n", b"") == b""
    return done.stdout


def records(source, *options):
    lines = rdump(fsmount("records", source).stdout, "--jsonlines", *options).splitlines()
    return {record["path"]: record for record in map(json.loads, lines)}


def test_a_records_fields(phone):
    found = records(phone)
    expected = {
        "mtime": "2020-09-13T12:26:42.222222+00:00",
        "mtime_ns": MTIME,
        "btime_ns": BTIME,
        "ino": 4242,
        "size": 9000,
        "mode": 0o100600,
        "uid": 501,
        "type": "file",
        "protection_class": 3,
        "state": "present",
        "attr": ["com.apple.quarantine=000162696e617279"],
    }
    assert {name: found["/private/var/mobile/sms.db"][name] for name in expected} == expected
    assert (found["/var"]["link"], found["/bin/su"]["is_suid"]) == ("private/var", True)


def test_a_query(phone):
    found = records(phone, "-s", "r.size > 1000")
    assert list(found) == ["/private/var/mobile/locked.db", "/private/var/mobile/sms.db"]


def test_odd_names_and_times(volume, written):
    volume.file(b"latin\xe9", b"1", atime=2**63 - 1, mtime=-1, ctime=2**64 - 1, inode=2**64 - 1)
    record = records(written())["/latin\udce9"]
    assert (record["atime"], record["mtime"]) == (None, "1969-12-31T23:59:59.999999+00:00")
    assert (record["mtime_ns"], record["ctime_ns"], record["ino"]) == (-1, 2**64 - 1, 2**64 - 1)


@pytest.mark.parametrize("kind", ["clbx", "logical", "disk", "raw"])
def test_the_same_from_the_source_the_mount_and_the_control_file(
    mount, phone, tmp_path, sample_files, data, kind
):
    source = {
        "clbx": lambda: phone,
        "logical": lambda: WRITTEN_BY_OTHERS / "pyaff4-logical-names.aff4",
        "disk": lambda: disks.acquired(disks.fat(tmp_path / "disk", sample_files)),
        "raw": lambda: aff.write_aff(tmp_path / "a.aff", data),
    }[kind]()
    point, stream = mount(source, "-o", "browse"), fsmount("records", source).stdout
    assert fsmount("records", point).stdout == stream
    assert (point / ".fsmount/records").read_bytes() == stream
    lines = fsmount("bodyfile", source).stdout.count(b"\n") - 1
    assert rdump(stream, "--jsonlines").count(b"\n") == lines > 0


def test_the_reference_image(corpus):
    found = records(corpus / "Base-Linear.aff4", "-s", "r.path.suffix == '.pdf'")
    assert len(found) == 3
    assert all(record["fs_types"] == ["ntfs"] and record["sequence"] for record in found.values())


def test_the_descriptor_hash_is_flow_records():
    from flow.record import RecordDescriptor

    fields = [("string", "a"), ("varint", "b")]
    assert descriptor_hash("x/y", fields) == RecordDescriptor("x/y", fields).descriptor_hash
