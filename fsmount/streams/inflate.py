"""Random access to one long deflate stream, such as a deflated ZIP member."""

from __future__ import annotations

import threading
import zlib
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from fsmount.errors import DamageError, SourceError
from fsmount.limits import KIB, MIB
from fsmount.streams import codecs
from fsmount.streams.base import Stream
from fsmount.streams.cache import Chunk
from fsmount.streams.chunked import ChunkedStream, Decoding

CHUNK_SIZE = MIB
_INPUT_SIZE = 128 * KIB
# A saved decoder takes about 40 KiB. So many are spread over the stream, whatever its size...
_CHECKPOINTS = 64
# ...and so many more follow the latest reads, which makes reading in order linear.
_CURSORS = 16
_BAD_CRC = "its CRC-32 does not match"


@dataclass
class _State:
    """The decoder as it stands at the start of a chunk."""

    decoder: Any
    consumed: int = 0
    crc: int = 0

    def copy(self) -> _State:
        return replace(self, decoder=self.decoder.copy())


class InflatedStream(ChunkedStream):
    """The CRC-32 is checked with the last chunk, so a small stream is checked before any use."""

    def __init__(
        self, decoding: Decoding, packed: Stream, size: int, crc: int | None, key: Hashable
    ) -> None:
        super().__init__(decoding, size, CHUNK_SIZE, key)
        self._packed = packed
        self._crc = crc
        self._stride = self.chunk_count // _CHECKPOINTS + 1
        self._checkpoints: dict[int, _State] = {}
        self._cursors: dict[int, _State] = {}
        self._broken: tuple[int, DamageError] | None = None
        self._lock = threading.Lock()

    def load(self, first: int, stop: int) -> Sequence[Chunk]:
        if self.chunk_count == 1 and self._packed.size <= 2 * CHUNK_SIZE:
            return [self._inflate_whole()]
        with self._lock:
            return [self._chunk(index) for index in range(first, stop)]

    def _inflate_whole(self) -> Chunk:
        try:
            plain = codecs.raw_deflate(self._packed.read(0, self._packed.size), self.size)
        except DamageError as damage:
            return damage.with_traceback(None)
        return plain if self._crc in (None, codecs.crc32(plain)) else DamageError(_BAD_CRC)

    def _chunk(self, wanted: int) -> Chunk:
        if self._broken and wanted >= self._broken[0]:
            return self._broken[1]
        saved = self._checkpoints | self._cursors
        index = max((at for at in saved if at <= wanted), default=0)
        state = saved[index].copy() if index else _State(zlib.decompressobj(-zlib.MAX_WBITS))
        while True:
            try:
                plain = self._inflate(state, index)
            except DamageError as damage:
                if not isinstance(damage, SourceError):
                    self._broken = index, damage
                return damage.with_traceback(None)
            index += 1
            if index % self._stride == 0:
                self._checkpoints[index] = state.copy()
            # Threads may ask a little out of order, so the last few steps are all kept.
            if wanted - index < _CURSORS // 2:
                self._cursors[index] = state.copy()
                if len(self._cursors) > _CURSORS:
                    del self._cursors[next(iter(self._cursors))]
            if index > wanted:
                return plain

    def _inflate(self, state: _State, index: int) -> bytearray:
        plain = bytearray()
        owed = self.owed(index)
        while len(plain) < owed:
            data = self._packed.read(
                state.consumed, min(_INPUT_SIZE, self._packed.size - state.consumed)
            )
            try:
                piece = state.decoder.decompress(data, owed - len(plain))
            except zlib.error:
                raise DamageError("its deflate data is corrupt") from None
            state.consumed += len(data) - len(state.decoder.unconsumed_tail)
            plain += piece
            if len(plain) < owed and (state.decoder.eof or not (data or piece)):
                raise DamageError("its deflate data ends early")
        state.crc = codecs.crc32(plain, state.crc)
        if index == self.chunk_count - 1 and self._crc not in (None, state.crc):
            raise DamageError(_BAD_CRC)
        return plain
