import pytest

from tests.support.commands import fsmount, info, is_mounted, raw_file, refusal, warnings
from tests.support.disks import tool

SECRET = {"AFFLIB_PASSPHRASE": "secret"}


@pytest.mark.parametrize(
    "name", ["enc.aff", "enc_lzma.aff", "enc.afd", "both.aff", "key56.aff", "repaired.aff"]
)
def test_by_passphrase(mount, affs, raw, name):
    point = mount(affs / name, env=SECRET)
    assert raw_file(point).read_bytes() == raw
    assert info(point)["encrypted"]


@pytest.mark.parametrize("name", ["both.aff", "sealed.aff", "headless_sealed.aff"])
def test_by_private_key(mount, affs, raw, name):
    assert raw_file(mount(affs / name, "-o", f"key_file={affs}/key.pem")).read_bytes() == raw


def test_a_private_key_with_a_password_of_its_own(affs, raw, tmp_path):
    key = tmp_path / "key.pem"
    tool("openssl", "rsa", "-in", affs / "key.pem", "-aes256", "-passout", "pass:k", "-out", key)
    command = ("cat", affs / "sealed.aff", "-o", f"key_file={key}")
    assert fsmount(*command, env={"FSMOUNT_PASSWORD": "k"}).stdout == raw
    assert "password is wrong for the key" in refusal(*command, env={"FSMOUNT_PASSWORD": "x"})


def test_the_header_that_affcrypto_overwrites(mount, affs, raw):
    point = mount(affs / "headless.aff", env=SECRET)
    assert raw_file(point).read_bytes() == raw
    assert warnings(point) == {"lost-header": 1}


@pytest.mark.parametrize(
    ("name", "options", "env", "cause"),
    [
        ("enc.aff", "ro", {}, "no password was given"),
        ("enc.aff", "ro", {"FSMOUNT_PASSWORD": "hunter2"}, "the password is wrong"),
        ("sealed.aff", "ro", SECRET, "no private key was given"),
        ("sealed.aff", "key_file=other_key.pem", {}, "the private key is wrong"),
        ("sealed.aff", "key_file=cert.pem", {}, "no PEM private key"),
    ],
)
def test_the_mount_fails_and_says_why(point, affs, name, options, env, cause):
    message = refusal(affs / name, point, "-o", options, env=env, cwd=affs)
    assert cause in message
    assert "hunter2" not in message
    assert not is_mounted(point)
