"""A picture of an image: its partitions, and below them a lane for each kind of bad range.

Each kind has a lane and a label of its own, so the picture needs no colour to be read.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from fsmount.evidence.checks import Check, Result
from fsmount.evidence.container import Image, Partition
from fsmount.reports.labels import rounded_size
from fsmount.reports.page.markup import Html, tag
from fsmount.streams.base import Nature

_LABELS, _BAR = 104, 636  # the widths of the lanes' labels, and of the image
_PARTITIONS, _LANE, _GAP, _AXIS = 46, 14, 7, 22  # heights
_THINNEST = 2  # so that one bad sector of a terabyte still shows
_LETTER = 7  # about how wide a letter is
_RANGES_KEPT = 100


@dataclass
class Lane:
    label: str
    meaning: str
    style: str
    count: int = 0
    bytes: int = 0
    ranges: list[tuple[int, int]] = field(default_factory=list)  # the first few
    marks: list[tuple[float, float]] = field(default_factory=list)  # all, as they are drawn
    _end: int = -1

    def add(self, start: int, end: int, size: int) -> None:
        """In order of `start`. Ranges that touch are one."""
        if end <= self._end:
            return
        if start > self._end:
            self.count += 1
            if self.count <= _RANGES_KEPT:
                self.ranges.append((start, end))
        elif self.count <= _RANGES_KEPT:
            self.ranges[-1] = self.ranges[-1][0], end
        self.bytes += end - max(start, self._end)
        self._end = end
        left, right = _place(start, end, size)
        if self.marks and left <= self.marks[-1][1]:
            left = self.marks.pop()[0]
        self.marks.append((left, right))


def lanes(image: Image, checks: Iterable[Check]) -> list[Lane]:
    """The first two are always there, so that an empty lane can say that there is nothing."""
    damaged = Lane("Damaged", "These bytes are missing, do not decode, or fail a hash.", "bad")
    of_nature = {
        Nature.UNREADABLE: Lane("Unreadable", "The imager could not read these bytes.", "warn"),
        Nature.UNKNOWN: Lane("Not acquired", "The imager left these bytes out.", "quiet"),
    }
    size = image.stream.size
    spans = [
        check.span
        for check in checks
        if check.result is Result.MISMATCH and check.subject == image.name and check.span
    ]
    for start, end, nature in image.stream.regions(0, size) if size else ():
        if nature in of_nature:
            of_nature[nature].add(start, end, size)
        elif nature is Nature.MISSING:
            spans.append((start, end))
    for start, end in sorted(spans):
        damaged.add(start, end, size)
    unreadable, unknown = of_nature.values()
    return [damaged, unreadable, *[unknown] * bool(unknown.count)]


def picture(image: Image, found: Sequence[Lane], is_in_doubt: bool) -> Html:
    """`is_in_doubt` says that a check failed, so that damage may lie where none is drawn."""
    size = image.stream.size
    parts = [_text(0, _PARTITIONS / 2 + 4, "Memory" if image.is_memory else "Partitions", "label")]
    parts.append(_box(0, _BAR, 0, _PARTITIONS, "track"))
    for partition in image.partitions:
        parts += _partition(partition, size)
    if not image.partitions and not image.is_memory:
        parts.append(_text(_LABELS + 8, _PARTITIONS / 2 + 4, "none found", "small"))
    top = _PARTITIONS + _GAP
    for lane in found:
        parts += [_text(0, top + 11, lane.label, "label"), _box(0, _BAR, top, _LANE, "track")]
        parts += [_box(left, right, top, _LANE, lane.style) for left, right in lane.marks]
        if not lane.count:
            nothing = "none located" if is_in_doubt and lane is found[0] else "none found"
            parts.append(_text(_LABELS + 8, top + 11, nothing, "small"))
        top += _LANE + _GAP
    parts += _axis(size, top)
    box = f"0 -1 {_LABELS + _BAR + 1} {top + _AXIS}"
    return tag("svg", *parts, viewBox=box, role="img", aria_label=f"The layout of {image.name}")


def _place(start: int, end: int, size: int) -> tuple[float, float]:
    left = min(start * _BAR / max(size, 1), _BAR - _THINNEST)
    return left, min(_BAR, max(end * _BAR / max(size, 1), left + _THINNEST))


def _partition(partition: Partition, size: int) -> Iterator[Html]:
    left, right = _place(partition.offset, partition.offset + partition.size, size)
    yield _box(left, right, 0, _PARTITIONS, "partition")
    room = (right - left - 6) / _LETTER
    content = partition.file_system or partition.encryption or ""
    names = [f"{partition.name} {content}".strip(), partition.name, ""]
    name = next(name for name in names if len(name) <= max(room, 0))
    middle = _LABELS + (left + right) / 2
    yield _text(middle, 20, name, "name")
    if len(extent := rounded_size(partition.size)) <= room:
        yield _text(middle, 35, extent, "small middle")


def _axis(size: int, top: float) -> Iterator[Html]:
    for quarter, style in enumerate(["", "middle", "middle", "middle", "end"]):
        at = _BAR * quarter / 4
        yield _box(at - 0.5, at + 0.5, top - 4, 5, "quiet")
        text = rounded_size(size * quarter // 4) if quarter else "0"
        yield _text(_LABELS + at, top + 13, text, f"small {style}")


def _box(left: float, right: float, top: float, height: float, style: str) -> Html:
    x, width = f"{_LABELS + left:.1f}", f"{right - left:.1f}"
    return tag("rect", style=style, x=x, y=top, width=width, height=height)


def _text(x: float, y: float, text: str, style: str) -> Html:
    return tag("text", text, style=style, x=f"{x:.1f}", y=y)
