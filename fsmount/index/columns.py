"""Lists and maps that are used as they are stored, with nothing to parse until it is asked for."""

from __future__ import annotations

from array import array
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import accumulate
from typing import Generic, TypeVar

from fsmount.index.file import Values

_T = TypeVar("_T")


def column(name: str, items: Iterable[bytes]) -> Values:
    held = list(items)
    ends = array("Q", accumulate(map(len, held), initial=0))
    return {name: bytearray().join(held), f"{name}.ends": ends}


class Column(Generic[_T]):
    def __init__(self, values: Values, name: str, convert: Callable[[bytes], _T]) -> None:
        self._data, self._ends = memoryview(values[name]), values[f"{name}.ends"]
        self._convert = convert
        if self._ends[-1] != len(self._data):
            raise ValueError(name)

    def __len__(self) -> int:
        return len(self._ends) - 1

    def __getitem__(self, place: int) -> _T:
        return self._convert(bytes(self._data[self._ends[place] : self._ends[place + 1]]))


def text_bytes(text: str) -> bytes:
    return text.encode("utf-8", "surrogatepass")


def bytes_text(data: bytes) -> str:
    return data.decode("utf-8", "surrogatepass")


def lookup(name: str, items: Mapping[str, _T], encode: Callable[[_T], bytes]) -> Values:
    keys = sorted(items)
    values = (encode(items[key]) for key in keys)
    return column(f"{name}.keys", map(text_bytes, keys)) | column(f"{name}.values", values)


class Lookup(Mapping[str, _T]):
    def __init__(self, values: Values, name: str, convert: Callable[[bytes], _T]) -> None:
        self._keys = Column(values, f"{name}.keys", bytes_text)
        self._values = Column(values, f"{name}.values", convert)

    def __len__(self) -> int:
        return len(self._keys)

    def __iter__(self) -> Iterator[str]:
        return map(self._keys.__getitem__, range(len(self)))

    def __getitem__(self, key: str) -> _T:
        place = bisect_left(self._keys, key)
        if place == len(self) or self._keys[place] != key:
            raise KeyError(key)
        return self._values[place]
