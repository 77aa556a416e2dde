import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from fsmount.disks.ciphers import Decrypted, Xts
from fsmount.streams.base import Bytes
from tests.support.mac import noise


@pytest.mark.parametrize(("length", "sector"), [(32, 512), (64, 512), (32, 4096)])
def test_xts_agrees_with_openssl_at_any_offset_and_length(length, sector):
    key, plain, first = noise(length), noise(600 * 512 // sector * sector, 2), (1 << 40) - 9

    def encrypted(at):
        mode = modes.XTS((first + at // sector).to_bytes(16, "little"))
        return Cipher(algorithms.AES(key), mode).encryptor().update(plain[at : at + sector])

    stored = Bytes(b"".join(map(encrypted, range(0, len(plain), sector))))
    stream = Decrypted(stored, Xts(key, sector), first)
    for start, count in [(0, len(plain)), (511, 2), (700, 20_000), (len(plain) - 1, 1)]:
        assert stream.read(start, count) == plain[start : start + count]
