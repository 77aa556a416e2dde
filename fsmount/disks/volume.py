"""A partition, or a view of one, as a parser sees it."""

from __future__ import annotations

from functools import lru_cache

from fsmount.doubts import Kind
from fsmount.errors import DamageError, SourceError
from fsmount.evidence.container import Container
from fsmount.limits import KIB
from fsmount.streams.base import Stream

_WINDOW = 16 * KIB
_WINDOWS_KEPT = 128


class Buffered:
    """Small reads of metadata. Each would cost more on its way down than its parsing does."""

    def __init__(self, stream: Stream) -> None:
        self.stream = stream
        self.size = stream.size
        self._window = lru_cache(_WINDOWS_KEPT)(self._load)

    def _load(self, number: int) -> bytes:
        start = number * _WINDOW
        return bytes(self.stream.read(start, min(_WINDOW, self.size - start)))

    def read(self, offset: int, length: int) -> bytes:
        number, skip = divmod(offset, _WINDOW)
        if skip + length <= _WINDOW and 0 <= offset < offset + length <= self.size:
            try:
                return self._window(number)[skip : skip + length]
            except DamageError:
                pass  # it may lie beside what is wanted
        if offset + length > self.size:
            raise DamageError(f"it refers to byte {offset + length - 1:,}, past the end")
        return bytes(self.stream.read(offset, length))


class Volume(Buffered):
    def __init__(self, container: Container, stream: Stream, stored: Stream | None = None) -> None:
        super().__init__(stream)
        self.stored = stored or stream  # with the imager's fill, as its raw file shows it
        self.decoding = container.decoding
        self.options = container.options
        # What a search for signatures could not read.
        self.damage: DamageError | None = None
        self.name = ""
        self._doubts = container.doubts
        self._cautions: list[tuple[Kind, str]] = []

    def peek(self, offset: int, length: int) -> bytes:
        """Nothing, if the bytes are not there to be had."""
        if not 0 <= offset <= self.size - length:
            return b""
        try:
            return self.read(offset, length)
        except DamageError as damage:
            self.note(damage)
            return b""

    def note(self, damage: DamageError) -> None:
        if self.damage is None or isinstance(damage, SourceError):
            self.damage = damage.with_traceback(None)

    def caution(self, kind: Kind, what: str) -> None:
        """Warn, once. `what` follows the volume's name."""
        if (kind, what) not in self._cautions:
            self._cautions.append((kind, what))
            if self.name:
                self._doubts.add(kind, f"{self.name} {what}")

    def show_as(self, name: str) -> None:
        """Until now it was one guess at the disk's layout, and its warnings were held back."""
        self.name = name
        for kind, what in self._cautions:
            self._doubts.add(kind, f"{name} {what}")
