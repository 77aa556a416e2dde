import os
import resource
import shutil

import pytest

from fsmount.cli import outputs
from fsmount.cli.mount_options import parse
from fsmount.errors import UsageError
from tests.support.commands import fsmount
from tests.support.samples import WRITTEN_BY_OTHERS

WRITERS = [
    ["bodyfile", "--output"],
    ["records", "--output"],
    ["timeline", "--output"],
    ["ls", "--output"],
    ["verify", "--report"],
    ["extract", "--to"],
]


@pytest.mark.parametrize("words", WRITERS)
def test_no_command_overwrites_the_password_file(phone, tmp_path, words):
    secret = tmp_path / "secret"
    secret.write_text("password")
    done = fsmount(*words, secret, phone, "-o", f"password_file={secret}", status=2)
    assert ("is the password file" in done.err, secret.read_text()) == (True, "password")


SIDE_FILES = ["key", "part", "a.ufdx", "b.001", "c.B00", "e.zip.sha256", "e_keychain.plist"]


@pytest.mark.parametrize("name", ["source", "hard", "soft", "d.pem", "folder/new", *SIDE_FILES])
def test_what_is_protected(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    for each in ("source", "c.afm", "c.csv", *SIDE_FILES):
        (tmp_path / each).write_text("no signature")
    (tmp_path / "d.pem").write_text("-----BEGIN PRIVATE KEY-----\n")
    os.link("source", "hard")
    os.symlink("source", "soft")
    shutil.copytree(WRITTEN_BY_OTHERS / "caff4-directory", "folder")
    protected = outputs.Protected(["source"], parse(["key_file=key,part=part"]))
    protected.check("c.csv")
    with pytest.raises(UsageError, match=name):
        protected.check(name)


def test_a_file_is_replaced_only_once_the_new_one_is_complete(phone, tmp_path):
    (tmp_path / "body").write_text("yesterday's")
    (tmp_path / "body").chmod(0o600)
    (tmp_path / "link").symlink_to("body")

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))

    done = fsmount("bodyfile", phone, "--output", tmp_path / "link", status=3, preexec_fn=limit)
    assert f"{tmp_path}/link: File too large" in done.err
    assert (tmp_path / "body").read_text() == "yesterday's"
    fsmount("bodyfile", phone, "--output", tmp_path / "link")
    assert (tmp_path / "body").read_bytes() == fsmount(
        "bodyfile", phone, "--output=/dev/stdout"
    ).stdout
    assert (tmp_path / "body").stat().st_mode & 0o777 == 0o600
    assert sorted(os.listdir(tmp_path)) == ["body", "link"]


def test_a_report_that_cannot_be_written_is_refused_before_the_work(phone, tmp_path):
    done = fsmount("verify", phone, "--report", tmp_path / "absent/a.html", status=3)
    assert (done.out, "No such file" in done.err) == ("", True)
