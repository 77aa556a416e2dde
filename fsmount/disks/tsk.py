"""Lets The Sleuth Kit read a stream."""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import pytsk3

from fsmount.errors import DamageError
from fsmount.streams.base import Stream

_zone_lock = threading.RLock()


class TskImage(pytsk3.Img_Info):  # type: ignore[misc]
    """The library passes over many failed reads in silence, so each is noted in `damage`."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self.damage: DamageError | None = None
        super().__init__(url="", type=pytsk3.TSK_IMG_TYPE_EXTERNAL)

    def get_size(self) -> int:
        return self._stream.size

    def read(self, offset: int, length: int) -> bytes:
        data = memoryview(bytearray(max(0, min(length, self._stream.size - offset))))
        try:
            if data:
                self._stream.read_into(offset, data)
        except DamageError as damage:
            self.damage = damage.with_traceback(None)
            data = data[: max(0, damage.start - offset)]
        return bytes(data)

    def close(self) -> None:
        pass


@contextmanager
def in_utc() -> Iterator[None]:
    """The library converts ISO 9660's wall-clock times by the process's time zone."""
    with _zone_lock:
        zone = os.environ.get("TZ")
        os.environ["TZ"] = "UTC0"
        time.tzset()
        try:
            yield
        finally:
            if zone is None:
                del os.environ["TZ"]
            else:
                os.environ["TZ"] = zone
            time.tzset()
