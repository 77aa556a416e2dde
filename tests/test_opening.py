import os
import shutil

import pytest

import fsmount
from tests.support import aff, aff4
from tests.support.commands import raw_file, refusal
from tests.support.zips import write_zip


@pytest.mark.parametrize(
    ("content", "answer"),
    [
        (b"LVF\x09\r\n\xff\0" + bytes(600), "L01"),
        (b"LEF2\r\n\x81\0" + bytes(600), "Lx01"),
        (b"ADCRYPT\0" + bytes(600), "encrypted by FTK Imager"),
        (bytes(510) + b"\x55\xaa", "format=raw"),
        (b"", "empty"),
        (b"some notes\n", "not AFF, AFF4 or CLBX"),
    ],
    ids=["l01", "lx01", "adcrypt", "raw", "empty", "text"],
)
def test_a_file_that_is_not_evidence(tmp_path, content, answer):
    (tmp_path / "disk.aff4").write_bytes(content)
    message = refusal("info", tmp_path / "disk.aff4")
    assert answer in message
    assert "disk.aff4" in message


@pytest.mark.parametrize(
    ("name", "answer"),
    [
        ("notes.txt", "ordinary ZIP"),
        ("case/disk.aff4", "evidence inside"),
    ],
)
def test_a_zip_that_is_not_evidence(tmp_path, name, answer):
    assert answer in refusal("info", write_zip(tmp_path / "a.clbx", {name: b"1"}))


@pytest.mark.parametrize("style", ["E", "s", "0"])
def test_a_later_file_of_a_set_that_ftk_imager_encrypted(tmp_path, style):
    (tmp_path / f"disk.{style}01").write_bytes(b"ADCRYPT\0" + bytes(600))
    (tmp_path / f"disk.{style}02").write_bytes(b"ciphertext" * 60)
    with pytest.raises(fsmount.OpenError, match="encrypted by FTK Imager"):
        fsmount.open(tmp_path / f"disk.{style}02")


def test_what_is_no_file(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    assert "not a regular file" in refusal("info", tmp_path / "pipe")
    assert "No such file" in refusal("info", tmp_path / "absent")
    assert "neither an AFD nor an AFF4" in refusal("info", tmp_path)


@pytest.mark.parametrize("write", [aff.write_aff, aff4.write_disk])
@pytest.mark.parametrize("name", ["Pièce 1, disque.AFF4", "-x.E01", "no extension"])
def test_the_name_does_not_matter(mount, tmp_path, data, write, name):
    path = shutil.move(write(tmp_path / "new", data), tmp_path / name)
    shown = raw_file(mount(path))
    assert (shown.name, shown.read_bytes()) == (f"{name}.raw", data)
