from contextlib import closing

import pytest

from fsmount.evidence.container import Partition, Snapshot, Volume
from fsmount.opening import open_container
from fsmount.options import Options
from fsmount.reports import info
from fsmount.reports.labels import label, labelled


@pytest.mark.parametrize(
    ("key", "text"),
    [
        ("diskSerial", "Disk serial"),
        ("case_num", "Case number"),
        ("imagesize", "Image size"),
        ("sha256", "SHA-256"),
        ("NTKernelBase", "NT kernel base"),
        ("IMEI", "IMEI"),
        ("EXTRACTION_FFS.zip", "EXTRACTION_FFS.zip"),
    ],
)
def test_labels(key, text):
    assert label(key) == text


def test_a_hash_has_its_type_in_its_label():
    assert list(labelled({"hash": ["blockmaphashsha512 ab", "md5 cd"]})) == [
        ("Block map hash (SHA-512)", "ab"),
        ("Hash (MD5)", "cd"),
    ]


def test_volumes_snapshots_and_locks(disk):
    snapshots = [Snapshot("daily", 1_500_000_000_500_000_000), Snapshot("undated", 0)]
    volume = Volume("Data", "FileVault", True, snapshots)
    with closing(open_container([str(disk)], Options())) as container:
        container.images[0].partitions = [
            Partition("p1", 0, 512, "", "NTFS", "BitLocker", False, snapshots=snapshots[:1]),
            Partition("p2", 512, 512, "", "APFS", volumes=[volume]),
        ]
        described = info.describe(container)
    assert described["images"][0]["partitions"][1]["volumes"][0]["snapshots"] == [
        {"name": "daily", "time": "2017-07-14T02:40:00.5Z"},
        {"name": "undated", "time": None},
    ]
    assert info.for_people(described).partition("(no table)\n")[2].splitlines()[:6] == [
        "  p1  at byte 0  512 bytes  NTFS, encrypted (BitLocker), unlocked  []",
        "    Snapshot daily, of 2017-07-14T02:40:00.5Z",
        "  p2  at byte 512  512 bytes  APFS  []",
        "    Volume Data, encrypted (FileVault), locked",
        "      Snapshot daily, of 2017-07-14T02:40:00.5Z",
        "      Snapshot undated",
    ]
