"""Windows' volume shadow copies, through libvshadow."""

from __future__ import annotations

from fsmount.disks.faults import cause
from fsmount.disks.layers.library import Library, LibraryStream
from fsmount.disks.volume import Volume
from fsmount.errors import DamageError
from fsmount.limits import STREAM_SIZE
from fsmount.streams.base import Missing, Stream

_HEADER_AT, _CATALOG_AT = 0x1E00, 48
_MAGIC = bytes.fromhex("6b87083876c1484eb7ae04046e6cc752")
_TICKS_TO_1970 = 116_444_736_000_000_000


def find(volume: Volume) -> list[tuple[int, Stream | None]]:
    """The time of each, the oldest first, and its volume unless that lies on another one."""
    header = volume.peek(_HEADER_AT, _CATALOG_AT + 8)
    if not header.startswith(_MAGIC) or not any(header[_CATALOG_AT:]):
        return []
    import pyvshadow

    library, handle = Library("libvshadow", volume.stream), pyvshadow.volume()
    library.call(handle.open_file_object, library.file)
    copies: list[tuple[int, Stream | None]] = []
    loss = None
    # Each is read through all that are newer, and through the live volume.
    for store in library.call(lambda: list(handle.stores))[::-1]:
        ticks, size = store.get_creation_time_as_integer(), min(store.volume_size, STREAM_SIZE.most)
        stream: Stream | None = None
        if store.has_in_volume_data() and volume.options.snapshots:
            try:  # now, as the library would keep half of a list that failed
                library.call(store.get_number_of_blocks)
            except DamageError as damage:
                loss = f"the list of a shadow copy's blocks cannot be read: {cause(damage)}"
            stream = (
                Missing(size, loss)
                if loss
                else LibraryStream(volume.decoding, library, store, size)
            )
        copies.append((ticks and (ticks - _TICKS_TO_1970) * 100, stream))
    return copies[::-1]
