"""AFF4 as tools other than pyaff4 write it. Only FAT16.VHD.AF4 is from the tool itself."""

import hashlib
import shutil
import stat
from fnmatch import fnmatchcase

import pytest

import fsmount
from tests.support.aff4 import Aff4Writer, hashes, literal
from tests.support.commands import checks, files_under, refusal
from tests.support.library import entries, read_files
from tests.support.outcomes import outcome, verified
from tests.support.samples import ANSWERS, IMITATIONS
from tests.support.zips import rewrite

EVIMETRY_2014 = "FAT16.VHD.AF4"


def sha1(data):
    return hashlib.sha1(data).hexdigest()


def check_against(answer, path):
    found, warnings = outcome(path)
    files = dict(answer.get("files", {})) | (
        {f"{path.name}.raw": answer} if "sha1" in answer else {}
    )
    assert len(found) == len(files)
    for pattern, expected in files.items():
        [name] = (name for name in found if fnmatchcase(name, pattern))
        assert (len(found[name]), sha1(found[name])) == (expected["size"], expected["sha1"])
    assert list(warnings) == answer.get("warnings", list(warnings))
    assert "unclaimed-member" not in warnings
    report = verified(path)
    assert report["verdict"] in (
        ["passed"] if "verify_status" in answer else ["passed", "no stored hash"]
    )
    return report


@pytest.mark.parametrize("name", [name for name in ANSWERS if name.endswith(".aff4")])
def test_an_imitation(name):
    check_against(ANSWERS[name], IMITATIONS / name)


def test_evimetry_of_2014(corpus):
    report = check_against(ANSWERS[EVIMETRY_2014], corpus / EVIMETRY_2014)
    matched = {check["hash"].split()[0]: check["computed"] for check in checks(report, "match")}
    assert ANSWERS[EVIMETRY_2014]["matching_hashes"].items() <= matched.items()


@pytest.mark.parametrize(("member", "failing"), [("map", "mapHash"), ("mappath", "mapPathHash")])
def test_a_changed_map_of_2014_still_fails(corpus, tmp_path, member, failing):
    def change(members):
        name = next(name for name in members if name.endswith(f"/{member}"))
        members[name] += bytes(28)

    report = verified(rewrite(corpus / EVIMETRY_2014, tmp_path / "x", change))
    assert [check["hash"] for check in checks(report, "mismatch")] == [f"{failing} (SHA-1)"]


def test_paths_modes_and_symlinks_in_a_mount(mount):
    answer, point = ANSWERS["path-names.aff4"], mount(IMITATIONS / "path-names.aff4")
    for name, expected in (answer["folders"] | answer["files"]).items():
        status = (point / name).lstat()
        assert status.st_mode == int(expected["mode"], 8)
        assert status.st_mtime == expected.get("mtime", status.st_mtime)
    assert {"latest": str((point / "latest").readlink())} == answer["symlinks"]


def test_a_plain_path_is_never_percent_decoded_and_odd_modes_keep_the_content(tmp_path):
    writer = Aff4Writer(minor=1)
    for number, mode in enumerate(["420", "24992", "rw-r--r--"]):  # no type; a block device
        writer.file(
            "unused", b"data", f'aff4:originalPathName "/{number}%41"', f'aff4:fileMode "{mode}"'
        )
    found, warnings = outcome(writer.write(tmp_path / "x"))
    assert found == {"0%41": b"data", "1%41": b"data", "2%41": b"data"}
    assert list(warnings) == ["odd-field"]
    modes = [entry.mode for entry in entries(tmp_path / "x").values() if entry.is_file()]
    assert modes == [stat.S_IFREG | mode for mode in (0o644, 0o640, 0o444)]


def test_a_file_with_a_size_or_a_hash_of_content_and_no_member_still_fails(tmp_path):
    for facts in (["aff4:size 5"], ["aff4:size 0", hashes(b"content")]):
        writer = Aff4Writer(minor=1)
        del writer.members[writer.name(writer.file("a", b"", *facts))]
        assert verified(writer.write(tmp_path / "x"))["verdict"] == "failed"


def test_any_other_stray_member_is_still_warned_of(tmp_path):
    stray = {"elsewhere/information.yaml": b"x"}
    path = rewrite(IMITATIONS / "pmem-yaml.aff4", tmp_path / "x", lambda m: m.update(stray))
    assert "elsewhere/information.yaml" in outcome(path)[1]["unclaimed-member"]


def test_notes_stay_in_the_container_folder(mount):
    extras = files_under(mount(IMITATIONS / "pmem-yaml.aff4") / ".fsmount/container")
    assert {"information.yaml", "PhysicalMemory/information.yaml"} <= extras.keys()


def test_an_imaged_device_is_a_file_and_can_be_browsed():
    answer, found = ANSWERS["device.aff4"], read_files(IMITATIONS / "device.aff4", browse=True)
    for name, expected in (answer["files"] | answer["with_browse"]).items():
        assert sha1(found[name]) == expected["sha1"]


@pytest.mark.parametrize(
    ("name", "is_device"),
    [
        ("/dev/sda", True),
        ("\\\\.\\PhysicalDrive0", True),
        ("\\\\.\\C:\\disk.img", False),
        ("/dev/shm/disk.img", False),
        ("/home/dev/sda", False),
    ],
)
def test_only_its_name_tells_a_device(tmp_path, name, is_device):
    writer = Aff4Writer(minor=1)
    writer.file(name, read_files(IMITATIONS / "device.aff4")["E:"])
    assert ("p1/hello.txt" in read_files(writer.write(tmp_path / "x"), browse=True)) == is_device


@pytest.mark.parametrize(("held", "named"), [("001", "002"), ("002", "001")])
def test_the_missing_part_of_a_numbered_set_is_named(tmp_path, held, named):
    path = shutil.copy(IMITATIONS / f"set_{held}.aff4", tmp_path)
    assert f"set_{named}.aff4" in refusal("info", path)


def test_a_damaged_stranger_beside_a_set_is_not_held_against_it(tmp_path):
    for name in ("set_001.aff4", "set_002.aff4"):
        shutil.copy(IMITATIONS / name, tmp_path)
    (tmp_path / "a.aff4").write_bytes((IMITATIONS / "hdt.aff4").read_bytes()[:-200])
    with fsmount.open(tmp_path / "set_001.aff4", salvage=True) as evidence:
        assert evidence.warnings == []


@pytest.mark.parametrize(
    ("escapes", "name"),
    [
        (r"\ud83d", "\udced\udca0\udcbd"),
        (r"\uDE00\ud83d\ude00", "\udced\udcb8\udc80\U0001f600"),
        (r"/\\ud83d\ud83d", "/\\ud83d\udced\udca0\udcbd"),
    ],
)
def test_surrogate_escapes(tmp_path, escapes, name):
    writer = Aff4Writer(minor=1)
    writer.file("NAME", b"data")
    writer.statements[0] = writer.statements[0].replace(literal("NAME"), f'"a{escapes}"')
    assert read_files(writer.write(tmp_path / "x")) == {f"a{name}": b"data"}
