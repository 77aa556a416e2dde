"""What is part of no image or file goes under `.fsmount/container`."""

from __future__ import annotations

from collections.abc import Callable, Set
from functools import partial

from fsmount.doubts import Kind
from fsmount.evidence.container import Container
from fsmount.formats.aff4.catalog import Catalog, is_memory, owner_of
from fsmount.formats.aff4.resolver import Resolver
from fsmount.formats.aff4.volumes import DESCRIPTION, TURTLE, VERSION
from fsmount.formats.aff4.volumeset import Stored
from fsmount.streams.base import Stream
from fsmount.text import decode, encode
from fsmount.tree.builder import TreeBuilder
from fsmount.tree.metadata import READ_ONLY_FILE, Metadata, Openers, State
from fsmount.tree.tree import EXTRAS

_MEMORY_NOTES = "information.yaml"  # the pmem imagers' facts about the machine
_EXPECTED = (TURTLE, DESCRIPTION, VERSION, b"information.hdt", _MEMORY_NOTES.encode())


class _Extras:
    def __init__(self, container: Container) -> None:
        self._openers = Openers()
        self._origin = container.tree.add_origin(self._openers)
        self.builder = TreeBuilder(container.tree, container.doubts, EXTRAS)

    def add(self, path: bytes, size: int, opener: Callable[[], Stream]) -> None:
        handle = self._openers.add(opener)
        entry = Metadata(READ_ONLY_FILE, size, self._origin, handle, State.NO_RECORD)
        self.builder.add_file(path, entry)


def show_extras(resolver: Resolver, stock: Catalog, shown: Set[Stored | None]) -> list[int]:
    """Returns the members that it has put there."""
    members = []
    volumes, doubts = resolver.volumes, resolver.container.doubts
    extras = _Extras(resolver.container)
    owners = [volumes.prefix_of(subject) for subject in volumes.streams_and_maps()]
    notes = {volumes.find(f"{s.uri}/{_MEMORY_NOTES}") for s in stock.images if is_memory(s)}
    for number, volume in enumerate(volumes.volumes, 1):
        keys = {volume.naming.of_uri(uri) for uri in owners}
        rest = {m for m in range(len(volume.names)) if (volume, m) not in shown}
        rest -= {m for key, m in volume.members.items() if m in rest and owner_of(key) in keys}
        for member in sorted(rest):
            name, size = volume.names[member], volume.size(member)
            if name.endswith(b"/") and not size:
                continue
            path = name if number == 1 else b"part%d/%s" % (number, name)
            extras.add(path, size, partial(volume.open, member))
            members.append(member)
            if not (name.lstrip(b"/").startswith(_EXPECTED) or (volume, member) in notes):
                message = f"no image or file uses {decode(name)}; it is in .fsmount/container"
                doubts.add(Kind.UNCLAIMED_MEMBER, message)
    for subject in stock.unmapped:
        size, shown_as = (
            subject.number("size") or 0,
            "streams/" + subject.uri.removeprefix("aff4://"),
        )
        extras.add(encode(shown_as), size, partial(resolver.open_later, subject.uri, size))
        message = f"a map is lost, so a stream is shown only as .fsmount/container/{shown_as}"
        doubts.add(Kind.MISSING_DATA, message)
    extras.builder.finish(warn_of_supplied=False)
    return members
