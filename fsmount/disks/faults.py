"""What a parser may meet, and which of it is a fact about the evidence."""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterable
from types import TracebackType
from typing import TypeVar

from fsmount.errors import DamageError, SourceError

# The last two come of a field that points outside its own structure.
FAULTS = (DamageError, struct.error, IndexError)
# Is told why entries may have been lost.
Lost = Callable[[str], None]
_T = TypeVar("_T")


def cause(fault: BaseException) -> str:
    """What is wrong, for the record. A failure of the medium may pass, and is raised again."""
    if isinstance(fault, SourceError):
        raise fault
    return str(fault) if isinstance(fault, DamageError) else "a structure in it is corrupt"


class Sparing:
    """`with Sparing(lost):` lets damage cost only the block that it guards."""

    def __init__(self, lost: Lost) -> None:
        self._lost = lost

    def __enter__(self) -> None:
        pass

    def __exit__(
        self, _: type | None, fault: BaseException | None, __: TracebackType | None
    ) -> bool:
        if not isinstance(fault, FAULTS):
            return False
        self._lost(cause(fault))
        return True


def ignore(_: str) -> None:
    """For what is deleted, where damage is to be expected."""


def gathered(listing: Callable[[], Iterable[_T]], lost: Lost) -> list[_T]:
    """All of it up to any damage."""
    found = []
    with Sparing(lost):
        for each in listing():
            found.append(each)
    return found
