import re

import pytest
from cryptography.hazmat.primitives import hashes, keywrap, serialization
from cryptography.hazmat.primitives.asymmetric import padding, rsa
from cryptography.hazmat.primitives.kdf.pbkdf2 import PBKDF2HMAC

from tests.support.commands import is_mounted, refusal
from tests.support.library import read_files
from tests.support.samples import EXPECTED, WRITTEN_BY_OTHERS
from tests.support.zips import members_of, rewrite

SOURCE = WRITTEN_BY_OTHERS / "pyaff4-encrypted.aff4"
PASSWORD = EXPECTED[SOURCE.name]["password"]
TURTLE = members_of(SOURCE)["information.turtle"].decode()


def with_turtle(path, text):
    return rewrite(SOURCE, path, lambda m: m.update({"information.turtle": text.encode()}))


@pytest.mark.parametrize(("password", "cause"), [("", "no password"), ("x", "password is wrong")])
def test_the_mount_fails_and_says_why(point, password, cause):
    assert cause in refusal(SOURCE, point, env={"FSMOUNT_PASSWORD": password})
    assert not is_mounted(point)


def test_an_absurd_key_derivation_count_is_refused(tmp_path):
    source = with_turtle(tmp_path / "x", TURTLE.replace("147256", "4000000000"))
    assert "key derivation count" in refusal("info", source, env={"FSMOUNT_PASSWORD": PASSWORD})


def test_a_key_bag_for_a_certificate(tmp_path):
    salt, wrapped = (re.search(rf'{n} "(\w+)"', TURTLE)[1] for n in ("salt", "wrappedKey"))
    wrapping = PBKDF2HMAC(hashes.SHA256(), 32, bytes.fromhex(salt), 147256).derive(
        PASSWORD.encode()
    )
    key = keywrap.aes_key_unwrap(wrapping, bytes.fromhex(wrapped))
    private = rsa.generate_private_key(65537, 2048)
    scheme = padding.OAEP(padding.MGF1(hashes.SHA1()), hashes.SHA256(), None)
    turtle = TURTLE.replace(wrapped, private.public_key().encrypt(key, scheme).hex())
    source = with_turtle(tmp_path / "x", turtle.replace("PasswordWrapped", "PublicKeyEncrypted"))
    form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    (tmp_path / "key").write_bytes(private.private_bytes(*form, serialization.NoEncryption()))
    assert read_files(source, key_file=tmp_path / "key") == read_files(SOURCE, password=PASSWORD)
