"""Windows' volume shadow copies, through libvshadow."""

from __future__ import annotations

import struct
import threading
from functools import partial
from typing import Any

from fsmount.disks.layers.cached import Cached
from fsmount.disks.layers.library import Library, LibraryStream
from fsmount.disks.maps import FileMap, mapped_later
from fsmount.disks.volume import Volume
from fsmount.errors import DamageError, within
from fsmount.limits import STREAM_SIZE
from fsmount.streams.base import Bytes, Stream

_HEADER_AT, _CATALOG_AT = 0x1E00, 48
_MAGIC = bytes.fromhex("6b87083876c1484eb7ae04046e6cc752")
_NTFS = b"NTFS    "
_TICKS_TO_1970 = 116_444_736_000_000_000
_LATEST = (1 << 63) - 1
# The library wants the boot sector and its copy in the last sector, which a cut image lacks, and
# then uses neither. This one is of a volume with one sector, and so is its own copy.
_ANY_BOOT_SECTOR = struct.pack("<3x8sHB50xII438x2s", _NTFS, 512, 8, 1, 1, b"\x55\xaa")


def find(volume: Volume) -> list[tuple[int, Stream | None]]:
    """The time of each, the oldest first, and its volume unless that lies on another one."""
    length = _CATALOG_AT + 8
    could_have_some = volume.peek(3, len(_NTFS)) == _NTFS
    header = (volume.read if could_have_some else volume.peek)(_HEADER_AT, length)
    if not header.startswith(_MAGIC) or not any(header[_CATALOG_AT:]):
        return []
    return _Stores(volume).copies()


class _Stores:
    def __init__(self, volume: Volume) -> None:
        self._volume = volume
        self._opened: tuple[Library, list[Any]] | None = None
        self._lock = threading.Lock()

    def _open(self) -> tuple[Library, list[Any]]:
        if self._opened is None:
            import pyvshadow

            live, handle = self._volume.stream, pyvshadow.volume()
            shown = FileMap(live.size)
            shown.fill(0, len(_ANY_BOOT_SECTOR), Bytes(_ANY_BOOT_SECTOR))
            library = Library("libvshadow", shown.stream(live))
            library.call(handle.open_file_object, library.file)
            library.show(live)
            self._opened = library, library.call(lambda: list(handle.stores))
        return self._opened

    def copies(self) -> list[tuple[int, Stream | None]]:
        copies: list[tuple[int, Stream | None]] = []
        for number, store in enumerate(self._open()[1]):
            time = (store.get_creation_time_as_integer() - _TICKS_TO_1970) * 100
            size = min(store.volume_size, STREAM_SIZE.most)
            stream = mapped_later(size, partial(self._stream, number, size))
            copies.append(
                (
                    time if abs(time) <= _LATEST else 0,
                    stream if store.has_in_volume_data() else None,
                )
            )
        return copies

    def _stream(self, number: int, size: int) -> Stream:
        with self._lock:
            library, stores = self._open()
            try:
                for store in stores[number:]:  # it is read through all that are newer
                    if store.has_in_volume_data():
                        library.call(store.get_number_of_blocks)
            except DamageError as damage:
                self._opened = None  # the library keeps half of a list that failed
                raise within("the list of a shadow copy's blocks cannot be read", damage) from None
        return Cached(self._volume.decoding, LibraryStream(library, stores[number], size))
