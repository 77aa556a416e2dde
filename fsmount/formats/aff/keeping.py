"""The index of an AFF file: its segments, which otherwise take a read each to find."""

from __future__ import annotations

from array import array
from bisect import bisect_right
from functools import partial

from fsmount.doubts import Doubts
from fsmount.errors import DamageError
from fsmount.evidence.container import Container
from fsmount.formats.aff.chain import walk
from fsmount.formats.aff.segments import ENCRYPTED, Segment
from fsmount.index.columns import Column, column
from fsmount.index.file import Values
from fsmount.index.keeper import Keeper, kept_doubts, restored_doubts
from fsmount.index.witness import Watched
from fsmount.streams.places import Source

_SMALL = 4096  # such a segment is metadata, and its data too ties the index to the file


def segments_of(file: Source, container: Container) -> list[Segment]:
    if not container.options.index:
        return walk(file, container.doubts, container.progress)
    keeper = Keeper(container, file)
    found = keeper.load(partial(_restore, file))
    if found is None:
        doubts = Doubts()
        segments = walk(keeper.watched, doubts, container.progress)
        for each in segments:
            if each.length <= _SMALL and not each.name.startswith((b"page", b"seg")):
                keeper.watched.note(each.offset, each.length)
        is_secret = any(
            each.name.endswith(ENCRYPTED) or each.name.startswith(b"affkey_") for each in segments
        )
        keeper.save(None if is_secret else partial(_gather, segments, doubts))
        found = [each._replace(file=file) for each in segments], doubts
    container.doubts.take(found[1])
    return found[0]


def _gather(segments: list[Segment], doubts: Doubts) -> Values:
    return {
        "warnings": kept_doubts(doubts),
        **column("aff.names", (each.name for each in segments)),
        "aff.arguments": array("I", (each.argument for each in segments)),
        "aff.offsets": array("Q", (each.offset for each in segments)),
        "aff.lengths": array("I", (each.length for each in segments)),
    }


def _restore(file: Source, values: Values) -> tuple[list[Segment], Doubts]:
    names, checked = Column(values, "aff.names", bytes), _Checked(file, values["aff.offsets"])
    columns = zip(
        values["aff.arguments"], values["aff.offsets"], values["aff.lengths"], strict=True
    )
    checked.segments = [
        Segment(names[place], argument, checked, offset, length)
        for place, (argument, offset, length) in enumerate(columns)
    ]
    return checked.segments, restored_doubts(values["warnings"])


class _Checked(Watched):
    """Only a sample of the headers was compared with the index. Each other is, before its use."""

    def __init__(self, file: Source, offsets: array[int]) -> None:
        super().__init__(file)
        self.finish()
        self._offsets = offsets
        self._is_checked = bytearray(len(offsets))
        self.segments: list[Segment] = []

    def read_into(self, offset: int, buffer: memoryview) -> None:
        first = max(0, bisect_right(self._offsets, offset) - 1)
        for place in range(first, bisect_right(self._offsets, offset + len(buffer) - 1)):
            if not self._is_checked[place]:
                kept = self.segments[place]
                if self._source.read(kept.start, kept.offset - kept.start) != kept.header:
                    reason = f"{self.path} has changed since its index was made. Delete that"
                    raise DamageError(reason, offset, offset + len(buffer))
                self._is_checked[place] = True
        super().read_into(offset, buffer)
