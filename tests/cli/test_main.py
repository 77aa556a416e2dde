import os
import shutil
import signal
import subprocess

import pytest

import fsmount as package
from fsmount.cli.commands import COMMANDS
from tests.support import aff
from tests.support.commands import FSMOUNT, fsmount, is_asleep, is_mounted, refusal, wait_until
from tests.support.samples import ENCRYPTED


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


def test_a_source_that_has_the_name_of_a_later_command(point, phone, tmp_path):
    shutil.copy(phone, tmp_path / "ls")
    fsmount("ls", point, cwd=tmp_path)
    assert (point / "bin/su").read_bytes() == b"setuid"
    assert "su" in fsmount("ls", point / "bin", cwd=tmp_path).out


@pytest.mark.parametrize("command", ["cat", "bodyfile", "records", "info", "verify"])
def test_a_closed_pipe_ends_a_command_quietly(volume, written, command):
    volume.file("a", b"1")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([FSMOUNT, command, written()], **pipes) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


@pytest.mark.parametrize("command", ['info "$1"', 'mount "$1" "$2"'])
def test_ctrl_c_ends_a_loop_over_evidence(point, tmp_path, command):
    os.mkfifo(secret := tmp_path / "secret")
    script = f'for _ in 1 2; do "$0" {command} -o password_file="$3"; exit 9; done'
    words = ["bash", "-c", script, FSMOUNT, ENCRYPTED, point, secret]
    # The command waits for its password for as long as we hold the pipe.
    with (
        subprocess.Popen(words, start_new_session=True, stderr=subprocess.PIPE) as shell,
        open(secret, "w"),
    ):
        wait_until(lambda: is_asleep(shell.pid))  # Python may not notice one just before the read
        os.killpg(shell.pid, signal.SIGINT)
        assert shell.wait(30) == -signal.SIGINT
        assert shell.stderr.read().strip() == b""
    assert not is_mounted(point)


def in_shell(script, *arguments):
    return subprocess.run(["sh", "-c", script, FSMOUNT, *arguments], capture_output=True)


@pytest.mark.parametrize("closed", ["2>&-", "<&- 2>&-"])
def test_standard_error_may_be_closed(phone, closed):
    done = in_shell(f'"$0" bodyfile "$1" {closed}', phone)
    assert (done.returncode, done.stdout) == (0, fsmount("bodyfile", phone).stdout)


@pytest.mark.parametrize("closed", ["2>&-", "<&- >&- 2>&-"])
def test_a_mount_needs_no_channel(phone, point, closed):
    assert in_shell(f'"$0" "$1" "$2" {closed}', phone, point).returncode == 0
    assert (point / "bin/su").read_bytes() == b"setuid"


def test_a_closed_standard_output_is_no_success(phone):
    done = in_shell('"$0" bodyfile "$1" >&-', phone)
    assert (done.returncode, b"Bad file descriptor" in done.stderr) == (3, True)


def test_a_full_disk_is_no_success(phone):
    assert "/dev/full: No space left" in refusal("bodyfile", phone, "--output", "/dev/full")
