"""APFS, HFS+ and decmpfs; BitLocker and shadow copies, with the libraries behind them."""

import struct
import zlib
from contextlib import suppress

from fsmount.disks.packing.decmpfs import Header
from fsmount.errors import Error
from fsmount.streams.base import Bytes
from fsmount.streams.chunked import Decoding
from scripts.fuzz_targets.disks import mutations, use_disk
from tests.support import apfs, apfs_objects, bitlocker, mac, shadows, windows
from tests.support.hfs import Hfs

_FILES = dict(list(mac.everyday_files().items())[:10]) | {
    "in the fork": mac.compressed(4, mac.TEXT[:5000]),
    "inline": mac.compressed(7, mac.TEXT[:500]),
}


def _apfs(_):
    volume = apfs.Volume("V", _FILES, {"older": {"a": mac.File(b"a")}})
    image = apfs.Container([volume], most=12).data
    return mutations(image, apfs_objects.mend, snapshots=True)


def _hfs(_):
    return mutations(Hfs(_FILES, most=12).data)


def _decmpfs(_):
    """The input is an attribute's header, and what serves as both its data and the fork."""
    files = [mac.compressed(kind, mac.TEXT[:6000]) for kind in (3, 4, 7, 8, 11, 12)]

    def use(data):
        with suppress(Error):
            stream = Header.of(data).content(Decoding(0), None, lambda: Bytes(data[16:]))
            stream.read(0, min(stream.size, 70_000))

    return [file.xattrs[mac.DECMPFS] + file.fork for file in files], use


def _changing(image, spans, mend=lambda changed: None, **options):
    """Each three bytes of input name a byte of the spans, and what to put there."""
    places = [at for start, length in spans for at in range(start, start + length)]

    def use(data):
        changed = bytearray(image)
        for place, value in struct.iter_unpack("<HB", data[: min(len(data) // 3, 12) * 3]):
            changed[places[place % len(places)]] = value
        mend(changed)
        use_disk(changed, **options)

    return [bytes(3)], use


def _bitlocker(**shape):
    def target(path):
        locked = bitlocker.BitLocker(windows.fat_volume(path.parent), **shape)
        first, maps = locked.places[0], locked.maps
        end = first + 16 * locked.stored[first + 8]
        # Each part of the maps of used space: its start, its length, and where its checksum is.
        parts = [(maps, 72, 36), (maps + 8192, 512, 56), (maps + 8704, 512, 32)]
        parts *= "is_used" in shape

        def mend(changed):
            struct.pack_into("<I", changed, end + 4, zlib.crc32(changed[first:end]))
            for start, length, at in parts:
                struct.pack_into("<I", changed, start + at, 0)
                struct.pack_into("<I", changed, start + at, zlib.crc32(changed[start:][:length]))

        spans = [(0, 64), (160, 56), (first, end - first), *((start, 72) for start, *_ in parts)]
        return _changing(locked.stored, spans, mend)

    return target


def _shadows(path):
    states = windows.ntfs_states(path.parent, {"hello.txt": b"2"}, {"hello.txt": b"3"})
    made = shadows.Shadowed(states, windows.SHADOW_ROOM)
    spans = [(shadows.HEADER_AT, 64), (made.catalog, 640)]
    spans += [(at + n * shadows.BLOCK, 200) for at in made.lists for n in range(-1, 3)]
    return _changing(made.data, spans, snapshots=True)


TARGETS = {
    "apfs": _apfs,
    "hfs": _hfs,
    "decmpfs": _decmpfs,
    "bitlocker": _bitlocker(),
    "bitlocker-diffuser": _bitlocker(cipher="diffuser-128", encrypted_size=65536),
    "bitlocker-used-space": _bitlocker(is_used=lambda offset: offset < 65536),
    "shadows": _shadows,
}
