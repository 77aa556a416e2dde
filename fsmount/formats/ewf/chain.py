"""Finds the segment files of a set, from any one of them."""

from __future__ import annotations

import string
import struct
from collections.abc import Iterator

from fsmount.doubts import Kind
from fsmount.errors import OpenError
from fsmount.evidence.container import Container
from fsmount.formats.ewf import e01, ex01
from fsmount.formats.ewf.magic import E01_MAGIC, EX01_MAGIC
from fsmount.formats.ewf.segment import Ending, Gap, Segment
from fsmount.streams.places import Place, Siblings

_NUMBERS = {E01_MAGIC: struct.Struct("<9xH2x"), EX01_MAGIC: struct.Struct("<12xI16x")}
_READERS = {E01_MAGIC: e01.read_segment, EX01_MAGIC: ex01.read_segment}
_LETTERS = string.ascii_uppercase
_BASE_36 = string.digits + _LETTERS
_LONGEST_GAP = 1000  # of missing segments, that `salvage` looks beyond


def extensions(style: str, number: int) -> list[str]:
    """The names that writers give to a segment. `style` is E, S or Ex."""
    if number < 100:
        return [f"{style}{number:02}"]
    carry, rest = divmod(number - 100, 26 * 26)
    letter = _LETTERS.index(style[-1].upper()) + carry
    if letter < 26:
        head = style[0] + _LETTERS[letter].lower() if style == "Ex" else _LETTERS[letter]
        return [head + _LETTERS[rest // 26] + _LETTERS[rest % 26]]
    beyond = (letter - 26) * 26 * 26 + rest
    old_way = "".join(_BASE_36[beyond // 36**power % 36] for power in (2, 1, 0))
    return [f"{style}{number}", f"ZZZ{old_way}"]


class Chain:
    def __init__(self, container: Container, sources: list[Place]) -> None:
        self._container = container
        self.magic = b""
        self._given: dict[int, Segment] = {}
        for place in sources:
            segment = self._open(place)
            if segment is None:
                raise OpenError(f"{place} is no segment of this set, or its start is damaged")
            if self._given.setdefault(segment.number, segment).file.place.real() != place.real():
                raise OpenError(f"{place} belongs to another image. Give one image at a time")
        real, number = sources[0].real(), next(iter(self._given))
        self._stem, self._folder = real.stem, real.parent
        extension = real.name[len(self._stem) + 1 :]
        self._is_lower_case = extension.islower()
        self._style = "S" if extension.upper() in extensions("S", number) else "E"
        if self.magic == EX01_MAGIC:
            self._style = "Ex"
        self._siblings: Siblings | None = None

    def _open(self, place: Place) -> Segment | None:
        segment = Segment(place.open(), 0)
        head = segment.read(0, 32)
        self.magic = self.magic or head[:8]
        layout = _NUMBERS.get(self.magic)
        if not layout or not head.startswith(self.magic) or len(head) < layout.size:
            return None
        [segment.number] = layout.unpack_from(head)
        return segment

    def follow(self) -> Iterator[Segment | Gap]:
        """Each segment, read. A gap stands for missing ones, which only `salvage` puts up with."""
        number, ending = 1, Ending.NEXT
        while ending is not Ending.DONE:
            try:
                segment = self._find(number)
            except OpenError as error:
                # A segment that was cut does not say whether another should follow.
                later = self._next_present(number)
                if ending is Ending.LOST and not later:
                    break
                if not self._container.options.salvage:
                    hint = ". -o salvage opens the rest" if number > 1 else ""
                    raise OpenError(f"{error}{hint}") from None
                more = f", as are {later - number - 1:,} after it" if later > number + 1 else ""
                self._container.doubts.add(Kind.SALVAGED, f"{error}{more}")
                yield Gap(f"{error}{more}")
                if not later:
                    break
                number = later
                continue
            _READERS[self.magic](segment)
            self._container.progress.advance(1)
            yield segment.finish()
            number, ending = number + 1, segment.ending
        for segment in self._given.values():
            raise OpenError(f"{segment.name} is segment {segment.number}, but this set has none")

    def _names(self, number: int) -> list[str]:
        endings = extensions(self._style, number)
        return [f"{self._stem}.{end.lower() if self._is_lower_case else end}" for end in endings]

    def _beside(self) -> Siblings:
        self._siblings = self._siblings or Siblings(self._folder)
        return self._siblings

    def _find(self, number: int) -> Segment:
        if number in self._given:
            return self._given.pop(number)
        names = self._names(number)
        place = next(filter(None, map(self._beside().find, names)), None)
        if place is None:
            raise OpenError(f"its segment {self._folder.child(names[0])} is missing")
        segment = self._open(place)
        if segment is None:
            raise OpenError(f"its segment {place} is damaged at its start, or is another file")
        if segment.number != number:
            raise OpenError(f"{place} should be segment {number}, but is segment {segment.number}")
        return segment

    def _next_present(self, missing: int) -> int:
        """0 if there is none."""
        listed = {name.lower() for name in self._beside().names}
        for number in range(missing + 1, missing + _LONGEST_GAP):
            names = (name for name in self._names(number) if name.lower() in listed)
            # Notes beside the image can have such a name too.
            if number in self._given or any(map(self._is_segment, names)):
                return number
        return min((number for number in self._given if number > missing), default=0)

    def _is_segment(self, name: str) -> bool:
        place = self._beside().find(name)
        return bool(place and place.is_file() and self._open(place))
