import subprocess

import pytest

import fsmount as package
from fsmount.cli.commands import COMMANDS
from tests.support import aff
from tests.support.commands import FSMOUNT, fsmount, refusal


@pytest.mark.parametrize("command", [command.name for command in COMMANDS])
def test_help_has_an_example(command):
    assert f"fsmount {command}" in fsmount(command, "--help").out.partition("Example")[2]


def test_help_loads_no_reader():
    loaded = fsmount("--help", env={"PYTHONPROFILEIMPORTTIME": "1"}).err
    assert "fsmount.cli.main" in loaded
    assert not [name for name in ("fsmount.formats", "rich", "cryptography") if name in loaded]


def test_version():
    assert fsmount("--version").out == f"fsmount {package.__version__}\n"


@pytest.mark.parametrize("arguments", [["bodyfiel", "x"], ["mount", "one"], ["info"]])
def test_wrong_usage(arguments):
    assert "--help" in refusal(*arguments, status=2)


def test_as_affuse_is_called(fuse, point, tmp_path, data):
    image = aff.write_aff(tmp_path / "disk.aff", data)
    fsmount("-o", "ro,direct_io,nonempty", "-s", image, point)
    assert (point / "disk.aff.raw").read_bytes() == data


@pytest.mark.parametrize("command", ["cat", "bodyfile", "records", "info", "verify"])
def test_a_closed_pipe_ends_a_command_quietly(volume, written, command):
    volume.file("a", b"1")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([FSMOUNT, command, written()], **pipes) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_a_full_disk_is_no_success(phone):
    assert "/dev/full: No space left" in refusal("bodyfile", phone, "--output", "/dev/full")
