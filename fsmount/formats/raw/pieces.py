"""Finds the pieces of a split raw image, which only their names tie together."""

from __future__ import annotations

import re
import string

from fsmount.errors import OpenError
from fsmount.streams.places import Place, Siblings, Source

_COUNTER = re.compile(r"[0-9]{2,12}|[a-z]{2,12}")
# Letters that count like `aa`, but more likely name the whole image or a note about it.
_COMMON_EXTENSIONS = re.compile(
    "db|dd|gz|md|sh|xz|af[dfm]|asc|bak|bin|csv|dmg|html?|img|info|iso|json|log|mem|pdf"
    "|raw|sha|sig|tar|txt|vhdx?|vmdk|xml|zip|zst"
)


class _Names:
    """The files that share a stem, by their extension in lower case."""

    def __init__(self, sources: list[Place]) -> None:
        named = sources[0].real() if _counter_of(sources[0].real()) else sources[0]
        self.extension = _counter_of(named)
        self._stem = named.stem
        self._upper_case = named.name[-1].isupper()
        self._siblings = Siblings(named.parent)
        self._given = {place.real().name.lower(): place for place in sources}
        self._given[named.name.lower()] = sources[0]

    def spell(self, extension: str) -> str:
        return f"{self._stem}.{extension.upper() if self._upper_case else extension}"

    def find(self, extension: str) -> Place | None:
        name = self.spell(extension)
        return self._given.get(name.lower()) or self._siblings.find(name)

    def listed(self) -> list[str]:
        stem = self._stem.lower()
        parts = (name.lower().rpartition(".") for name in [*self._siblings.names, *self._given])
        return [end for start, _, end in parts if start == stem and _COUNTER.fullmatch(end)]

    def missing(self, extension: str, later: str) -> OpenError:
        place = self._siblings.folder.child(self.spell(extension))
        return OpenError(f"the piece {place} is missing, although {self.spell(later)} is there")


def find_pieces(sources: list[Place]) -> list[Source]:
    """The whole set, in order, whichever of its pieces were named."""
    pieces = _follow(_Names(sources)) if _counter_of(sources[0]) else []
    pieces = pieces or [sources[0].open()]
    if len(sources) > 1:
        found = {piece.place.real() for piece in pieces}
        if stray := next((place for place in sources if place.real() not in found), None):
            raise OpenError(f"{stray} is no piece of this raw image. Give one image at a time")
    return pieces


def _counter_of(place: Place) -> str:
    extension = place.name[len(place.stem) + 1 :].lower()
    return extension if _COUNTER.fullmatch(extension) else ""


def _follow(names: _Names) -> list[Source]:
    """Nothing, if the file only looks numbered."""
    found = _first_piece(names)
    pieces: dict[str, Source] = {}
    while found:
        extension, place = found
        pieces[extension] = place.open()
        found = _first_found(names, _successors(extension))
    if not pieces or (names.extension not in pieces and not _may_follow(names.extension, "")):
        return []
    files = list(pieces.values())
    if extension.isdigit() and not extension.strip("9") and names.find("a00"):
        raise OpenError("its pieces are numbered as those of an AFM. Give the .afm file")
    # Any word fits the pattern of letters, so there a short piece is taken for the last.
    if extension.isdigit() or files[-1].size >= files[0].size or names.extension not in pieces:
        absent = _successors(extension)[0]
        later = [each for each in names.listed() if _may_follow(each, extension)]
        # Where a folder cannot be listed, a gap of one still shows.
        if later := later or [each for each in _successors(absent)[:1] if names.find(each)]:
            nearest = min(later, key=_rank)
            widened = [each for each in _successors(extension) if len(each) == len(nearest)]
            raise names.missing(widened[0] if widened else absent, nearest)
    return files if names.extension in pieces else []


def _first_piece(names: _Names) -> tuple[str, Place] | None:
    named = names.extension
    low = _digits(named)[0]
    # A counter that outgrew its width has no padding left to tell what that was.
    widths = [len(named)] if named[0] == low else range(len(named), 1, -1)
    starts = [low * width for width in widths]
    if named.isdigit():
        starts = [start[:-1] + last for start in starts for last in "01"]
    if found := _first_found(names, starts):
        return found
    others = {each for each in names.listed() if len(each) == len(named) and each[0] == low}
    if named[0] == low and _may_follow(named, "") and len(others) > 1:
        raise names.missing(starts[-1], min(others))
    return None


def _first_found(names: _Names, extensions: list[str]) -> tuple[str, Place] | None:
    return next(((each, place) for each in extensions if (place := names.find(each))), None)


def _digits(extension: str) -> str:
    return string.digits if extension.isdigit() else string.ascii_lowercase


def _successors(extension: str) -> list[str]:
    """Numbers go on from 999 to 1000. GNU split goes from yz to zaaa, and from 89 to 9000."""
    digits = _digits(extension)
    low, top = digits[0], digits[-1]
    kept = extension.rstrip(top)
    carried = low * (len(extension) - len(kept))
    following = kept[:-1] + digits[digits.index(kept[-1]) + 1 if kept else 1] + carried
    is_widened = carried and not following.rstrip(low).strip(top)
    return [following, following + low * 2] if is_widened else [following]


def _rank(extension: str) -> tuple[int, str]:
    return len(extension), extension


def _may_follow(extension: str, last: str) -> bool:
    """Whether it would be a later piece than `last`, or with no `last`, a piece at all."""
    if _COMMON_EXTENSIONS.fullmatch(extension):
        return False
    if not last:
        return True
    if extension.isdigit() != last.isdigit() or _rank(extension) <= _rank(last):
        return False
    growth = len(extension) - len(last)
    if growth == 1:
        return extension.startswith("10")
    return not growth or (growth == 2 and extension[0] == _digits(last)[-1])
