"""Finds the index of one file of evidence, judges whether it fits, and writes it anew."""

from __future__ import annotations

import hashlib
import logging
import os
from collections.abc import Callable
from dataclasses import astuple
from typing import TypeVar

from fsmount.doubts import Doubts, Kind, Tally
from fsmount.errors import DamageError
from fsmount.evidence.container import Container
from fsmount.index import file, witness
from fsmount.index.file import UnusableError, Values
from fsmount.streams.places import Source
from fsmount.text import printable
from fsmount.version import __version__

log = logging.getLogger("fsmount")
_T = TypeVar("_T")


class Keeper:
    """What it says is logged, and is no doubt: it is about the index, not about the evidence."""

    def __init__(self, container: Container, source: Source, beside: object = None) -> None:
        """`beside` is whatever else opening goes by. To build the index, read `self.watched`."""
        options = container.options
        assert options.index
        self._source = source
        self.watched = witness.Watched(source)
        # Warnings quote the source as it was named, so each spelling has an index of its own.
        name = _digest([container.source, source.path]).hex()[:32]
        self._path = os.path.join(os.path.abspath(options.index), f"{name}.index")
        self._settings = {
            "it was made by another version of fsmount": __version__,
            "it was made with other options": [options.verify, options.salvage],
            "it is of other evidence": [source.size, _digest(beside)],
        }

    def load(self, restore: Callable[[Values], _T]) -> _T | None:
        """`restore` must change nothing until it has checked all that it takes."""
        try:
            values = file.read(self._path)
            if values is not None:
                self._check(values)
                return restore(values)
        except UnusableError as error:
            log.info("%s", printable(f"the index {self._path} is rebuilt: {error}"))
        except (LookupError, TypeError, ValueError):
            log.info("%s", printable(f"the index {self._path} is rebuilt: it is damaged"))
        except DamageError:
            pass  # opening meets that for itself
        return None

    def _check(self, values: Values) -> None:
        for (reason, own), stored in zip(self._settings.items(), values["settings"], strict=True):
            if own != stored:
                raise UnusableError(reason)
        if not all(0 <= start <= end <= self._source.size for start, end in values["ranges"]):
            raise UnusableError("it is damaged")
        if witness.digest(self._source, values["ranges"]) != values["digest"]:
            raise UnusableError("it is of other evidence, or the evidence has changed")

    def save(self, gather: Callable[[], Values] | None) -> None:
        """Ends the watching. What was learned while the medium failed is not kept."""
        ranges = self.watched.finish()
        if gather is None or self.watched.has_failed:
            return
        try:
            digest = witness.digest(self._source, ranges)
            own = {"settings": list(self._settings.values()), "ranges": ranges, "digest": digest}
            file.write(self._path, own | gather())
        except DamageError:
            pass
        except OSError as error:
            folder = os.path.dirname(self._path)
            log.warning("%s", printable(f"cannot keep an index in {folder}: {error.strerror}"))


def _digest(value: object) -> bytes:
    return hashlib.sha256(file.pack(value)).digest()


def kept_doubts(doubts: Doubts) -> list[object]:
    return [(kind.value, *astuple(tally)) for kind, tally in doubts.tallies().items()]


def restored_doubts(kept: list[tuple[str, int, list[str]]]) -> Doubts:
    return Doubts(
        {Kind(kind): Tally(count, [first, *rest]) for kind, count, (first, *rest) in kept}
    )
