"""The content of a phone archive's files, and what is looked up only on request."""

from __future__ import annotations

from collections.abc import Sequence

from fsmount.formats.phone.blocks import device_of, stored_hashes
from fsmount.formats.zip.archive import ZipArchive
from fsmount.formats.zip.members import ZipOrigin


class PhoneOrigin(ZipOrigin):
    """There is one for each of the phone's devices, as their inode numbers collide."""

    time_digits = (0, 0, 0, 0)
    counts_links = False

    def __init__(self, archive: ZipArchive, crcs: Sequence[int] = ()) -> None:
        """With `crcs`, telling hard links takes no read for each."""
        super().__init__(archive)
        self._crcs = crcs

    def crc(self, handle: int) -> int | None:
        return self._crcs[handle] if self._crcs else super().crc(handle)

    def fields(self, handle: int) -> dict[bytes, bytes]:
        extra = self._archive.member(handle).extra
        fields = {name.encode(): value.encode() for name, value in stored_hashes(extra).items()}
        device = device_of(extra)
        return fields if device is None else fields | {b"device": b"%d" % device}
