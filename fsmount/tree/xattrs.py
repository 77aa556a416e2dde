"""What `stat` cannot carry, as extended attributes."""

from __future__ import annotations

import stat
from functools import lru_cache

from fsmount.doubts import Doubts, Kind
from fsmount.text import decode
from fsmount.tree.metadata import NO_CONTENT, NO_PROTECTION_CLASS, STATE_LABELS, UNKNOWN, State
from fsmount.tree.names import fit
from fsmount.tree.tree import Tree

_OURS = b"user.fsmount."
# The kernel's limits: on a name, and on a value or a list of names.
_LONGEST_NAME = 255
LARGEST_VALUE = 65536
_ROOM_FOR_NAMES = LARGEST_VALUE - 1024  # ours need some


def can_have_xattrs(mode: int) -> bool:
    """Linux serves `user.` attributes on files and folders only."""
    return stat.S_ISREG(mode) or stat.S_ISDIR(mode)


def xattrs_of(tree: Tree, node: int) -> dict[bytes, bytes]:
    entry = tree.metadata(node)
    shown = {_OURS + b"state": STATE_LABELS[entry.state].encode()}
    if entry.state != State.NO_RECORD:
        shown[_OURS + b"btime"] = b"%d" % entry.btime
    for name, value, absent in (
        (b"prot", entry.protection_class, NO_PROTECTION_CLASS),
        (b"inode", entry.inode, UNKNOWN),
        (b"size", entry.recorded_size, UNKNOWN),
    ):
        if value != absent:
            shown[_OURS + name] = b"%d" % value
    if node in tree.stored_paths:
        shown[_OURS + b"path"] = tree.stored_paths[node][:LARGEST_VALUE]
    if entry.handle != NO_CONTENT:
        fields = tree.origins[entry.origin].fields(entry.handle)
        shown |= {_OURS + name: value[:LARGEST_VALUE] for name, value in fields.items()}
    if notes := tree.notes(node):
        named = [(_OURS + name, value) for name, value in notes.fields.items()]
        named += [(_device_name(name), value) for name, value in notes.xattrs.items()]
        room = _ROOM_FOR_NAMES
        for name, data in named:
            legal = fit(name, longest=_LONGEST_NAME) if _is_odd(name) else name
            number = 1
            while legal in shown:
                number += 1
                legal = fit(name, b" (%d)" % number, _LONGEST_NAME)
            room -= len(legal) + 1
            if len(data) <= LARGEST_VALUE and room >= 0:
                shown[legal] = data
    return shown


def _is_odd(name: bytes) -> bool:
    return len(name) > _LONGEST_NAME or 0 in name


def _device_name(name: bytes) -> bytes:
    # A device must not be able to forge one of ours.
    forged = not name or name.startswith(b"fsmount.")
    return (_OURS + b"xattr." if forged else b"user.") + name


@lru_cache(256)  # a few names are on most files of a Mac
def _as_shown(name: bytes) -> tuple[int, bool]:
    """The length of a device's name in a mount, and whether it needs a stand-in there."""
    shown = _device_name(name)
    return len(shown), _is_odd(shown) or shown.startswith(_OURS)


def check_xattrs(doubts: Doubts, path: bytes, mode: int, xattrs: dict[bytes, bytes]) -> None:
    """Warn of a device's attributes that a mount cannot show as they are."""
    room, is_possible = _ROOM_FOR_NAMES, can_have_xattrs(mode)
    for name, value in xattrs.items():
        length, is_renamed = _as_shown(name)
        room -= length + 1
        if not is_possible or len(value) > LARGEST_VALUE or room < 0:
            why = "Linux cannot show it; `fsmount records` has it"
            doubts.add(Kind.XATTR_NOT_SHOWN, f"attribute {decode(name)} of {decode(path)}: {why}")
        elif is_renamed:
            doubts.add(Kind.RENAMED, f"attribute {decode(name)} of {decode(path)} has a stand-in")
