"""A partition, or a view of one, as a parser sees it."""

from __future__ import annotations

from fsmount.doubts import Kind
from fsmount.errors import DamageError, SourceError
from fsmount.evidence.container import Container
from fsmount.streams.base import Stream
from fsmount.streams.buffered import Buffered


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
