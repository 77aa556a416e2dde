"""BitLocker, through libbde."""

from __future__ import annotations

import re
import struct
import zlib
from collections.abc import Iterator
from typing import Any

from fsmount.disks.layers.library import Library, LibraryStream
from fsmount.disks.maps import FileMap
from fsmount.disks.secrets import WRONG_SECRET, need_password
from fsmount.disks.volume import Volume
from fsmount.doubts import Kind
from fsmount.errors import DamageError, PasswordError
from fsmount.limits import KIB, STREAM_SIZE
from fsmount.options import Options
from fsmount.streams.base import Bytes, Slice, Stream

KIND = "BitLocker"
_MAGIC = b"-FVE-FS-"
# The second marks a volume of which only the used space was encrypted.
_GUIDS = (
    bytes.fromhex("3bd66749292ed84a8399f6a339e3d001"),
    bytes.fromhex("3b4da89280dd0e4d9e4eb1e3284eaed8"),
)
_GUID_AT, _GUID_AT_TO_GO = 160, 424  # the places of the three copies of its metadata follow
_METADATA_AREA = 64 * KIB
_RECOVERY_PASSWORD = re.compile(rb"\s*" + rb"[\s-]*".join([rb"([0-9]{6})"] * 8) + rb"\s*")
_OR_KEY = ", or its startup key with -o key_file=FILE.BEK"


def is_here(volume: Volume) -> bool:
    boot = volume.peek(0, 512)
    return boot.startswith(_MAGIC, 3) or boot.startswith(_GUIDS, _GUID_AT_TO_GO)


def unlock(volume: Volume) -> Stream:
    """The clear volume. Raises PasswordError if it stays locked."""
    import pybde

    library = Library("libbde", _with_sound_metadata(volume))
    try:
        for method, secret in _secrets(volume.options):
            handle = pybde.volume()
            if method and not _offer(handle, method, secret):
                continue
            library.call(handle.open_file_object, library.file)
            if not handle.is_locked() or library.call(handle.unlock):
                break
        else:
            raise PasswordError(WRONG_SECRET)
    except PasswordError as refusal:
        tried = "the key file does not unlock it, and " if volume.options.key_file else ""
        raise PasswordError(f"{tried}{refusal}{_OR_KEY}") from None
    size = min(library.call(handle.get_size), STREAM_SIZE.most)
    if size > volume.size:
        volume.caution(Kind.MISSING_DATA, "ends before its BitLocker volume does")
    return LibraryStream(volume.decoding, library, handle, size)


def _secrets(options: Options) -> Iterator[tuple[str | None, str]]:
    """The password comes last, so that nobody is asked for one in vain."""
    yield None, ""  # a suspended volume has its key in the clear
    if options.key_file:
        yield "read_startup_key", options.key_file
    password = need_password(options)
    if groups := _RECOVERY_PASSWORD.fullmatch(password):
        yield "set_recovery_password", b"-".join(groups.groups()).decode()
    yield "set_password", password.decode(errors="replace")


def _offer(handle: Any, method: str, secret: str) -> bool:
    try:
        getattr(handle, method)(secret)
    except (OSError, ValueError):  # it is no secret of that kind
        return False
    return True


def _with_sound_metadata(volume: Volume) -> Stream:
    """The library refuses a volume if one of the three copies is bad, so it gets a good one."""
    boot = volume.read(0, 512)
    at = next((at for at in (_GUID_AT, _GUID_AT_TO_GO) if boot.startswith(_GUIDS, at)), None)
    if at is None:  # Windows Vista names only the first copy
        return volume.stream
    listed = boot[at + 16 : at + 40]
    places = sorted(struct.unpack("<3Q", listed))
    copies = [_copy_at(volume, place, listed) for place in places]
    best = max(copies, key=lambda copy: (_has_its_crc(copy), copies.count(copy) * bool(copy)))
    if not best:
        raise volume.damage or DamageError("all three copies of its metadata are damaged")
    if copies.count(best) == len(copies):
        return volume.stream
    volume.caution(
        Kind.BACKUP_USED, "has a damaged copy of its BitLocker metadata; another is used"
    )
    mended = FileMap(max(volume.size, min(places[-1] + _METADATA_AREA, STREAM_SIZE.most)))
    for place in places:
        mended.add(place, _METADATA_AREA, Bytes(best.ljust(_METADATA_AREA, b"\0")), 0)
    return mended.stream(Slice(volume.stream, 0, mended.size))


def _copy_at(volume: Volume, place: int, listed: bytes) -> bytes:
    """With the checksum that follows it. Nothing, if it is not there."""
    head = volume.peek(place, 68)
    if not head.startswith(_MAGIC) or head[32:56] != listed:
        return b""
    stated, entries = struct.unpack_from("<H54xI", head, 8)
    return volume.peek(place, min(max(16 * stated, 64 + entries) + 8, _METADATA_AREA))


def _has_its_crc(copy: bytes) -> bool:
    return bool(copy) and copy[-4:] == struct.pack("<I", zlib.crc32(copy[:-8]))
