import os
from pathlib import Path

import pytest

from tests.support.commands import FSMOUNT, files_under, fsmount, info, refusal, stats
from tests.support.samples import ENCRYPTED, PASSWORD
from tests.support.terminal import on_terminal


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("ending", ["", "\n", "\r\n", "\r\n\r\n"])
def test_a_password_file_however_it_was_saved(tmp_path, encoding, ending):
    path = tmp_path / "my, password"
    path.write_bytes((PASSWORD + ending).encode(encoding))
    env = {"FSMOUNT_PASSWORD": "the file comes first"}
    assert info(ENCRYPTED, "-o", f'password_file="{path}"', env=env)["encrypted"]


def test_a_password_file_that_is_absent_or_empty(tmp_path):
    option = f"password_file={tmp_path}/secret"
    assert "cannot read the password file" in refusal("info", ENCRYPTED, "-o", option)
    (tmp_path / "secret").write_text("\n")
    assert "no password on the first line" in refusal("info", ENCRYPTED, "-o", option)


def test_a_stray_space_is_hinted_at(tmp_path):
    (tmp_path / "secret").write_text(f"{PASSWORD} \n")
    message = refusal("info", ENCRYPTED, "-o", f"password_file={tmp_path}/secret")
    assert "the password is wrong. Spaces in its file count" in message


def test_afflibs_variable():
    assert PASSWORD not in fsmount("info", ENCRYPTED, env={"AFFLIB_PASSPHRASE": PASSWORD}).out


@pytest.mark.parametrize("name", ["FSMOUNT_PASSWORD", "AFFLIB_PASSPHRASE"])
def test_a_daemon_wipes_it_from_its_environment(mount, name):
    point = mount(ENCRYPTED, env={name: PASSWORD, "KEPT": "1"})
    environment = Path(f"/proc/{stats(point)['pid']}/environ").read_bytes()
    assert b"KEPT=1" in environment
    assert os.fsencode(PASSWORD) not in environment


def test_the_prompt_of_a_background_mount(point):
    status, shown = on_terminal(FSMOUNT, ENCRYPTED, point, prompt=".aff4: ", answer=PASSWORD)
    assert status == 0
    assert PASSWORD not in shown
    assert files_under(point)
