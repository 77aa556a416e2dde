"""The clear volume as libbde reads it.

It checks no checksum or MAC, tries one protector of each kind, and refuses a volume for any bad
copy of the metadata. So while it opens, it is shown what we have checked, and a clear key.
"""

from __future__ import annotations

import struct

from fsmount.disks.layers.bitlocker.keys import in_the_clear
from fsmount.disks.layers.bitlocker.metadata import Metadata
from fsmount.disks.layers.bitlocker.used_space import UsedSpace
from fsmount.disks.layers.library import Library, LibraryStream
from fsmount.disks.maps import FileMap
from fsmount.disks.volume import Volume
from fsmount.errors import DamageError
from fsmount.limits import STREAM_SIZE
from fsmount.streams.base import Bytes, Slice, Stream

_BLOCK_HEADER = 64
# its length with the items, version, its own length, the first again, cipher
_ITEMS_HEADER = struct.Struct("<4I20xH10x")
_MOVED = struct.Struct("<3H2xQQ")  # the item that says where the first sectors are
_MOST_SECTORS = 0xFFFFFFFF


def by_libbde(volume: Volume, metadata: Metadata, used: UsedSpace, key: bytes) -> Stream:
    import pybde

    library, handle = Library("libbde", _shown(volume, metadata, used, key)), pybde.volume()
    library.call(handle.open_file_object, library.file)
    library.show(volume.stream)
    clear = FileMap(volume.size)
    if metadata.vista_boot_sector:  # the library loses the place of $MFTMirr
        clear.fill(0, len(metadata.vista_boot_sector), Bytes(metadata.vista_boot_sector))
    read = LibraryStream(library, handle, library.call(handle.get_size), metadata.sector)
    return clear.stream(read)


def _shown(volume: Volume, metadata: Metadata, used: UsedSpace, key: bytes) -> Stream:
    found = (in_the_clear(key) if key else b"") + _MOVED.pack(_MOVED.size, 15, 15, *metadata.moved)
    length = _ITEMS_HEADER.size + len(found)
    header = _ITEMS_HEADER.pack(length, 1, _ITEMS_HEADER.size, length, metadata.cipher)
    copy = metadata.copy[:_BLOCK_HEADER] + header + found
    boot, count = bytearray(metadata.boot), volume.size // metadata.sector
    pieces: dict[int, bytes | bytearray] = {place: copy for place, _ in metadata.own_areas}
    pieces |= dict.fromkeys(metadata.used_space_maps[:1], used.index)
    struct.pack_into("<H", boot, 11, metadata.sector)
    if not metadata.vista_boot_sector and count <= _MOST_SECTORS:
        # Told the size, it does not insist on NTFS inside, nor on a sound boot sector there.
        boot[19:21], boot[32:36] = bytes(2), count.to_bytes(4, "little")
        pieces[metadata.moved[0]] = bytes(metadata.sector)
    pieces[0] = boot
    shown = FileMap(max(volume.size, *(place + len(data) for place, data in pieces.items())))
    if shown.size > STREAM_SIZE.most:
        raise DamageError("its metadata names an impossible place")
    for place, data in sorted(pieces.items()):
        shown.add(place, len(data), Bytes(bytes(data)), 0)
    return shown.stream(Slice(volume.stream, 0, shown.size))
