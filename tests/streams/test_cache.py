import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from fsmount.errors import SourceError
from fsmount.streams.cache import ChunkCache

SIZE = 4096


class Loader:
    def __init__(self):
        self.runs = []

    def __call__(self, first, stop):
        self.runs.append((first, stop))
        return [bytes([index]) * SIZE for index in range(first, stop)]


def test_the_least_recently_used_goes_first():
    cache, load = ChunkCache(3 * SIZE), Loader()
    for index in (0, 1, 2, 0, 3):
        cache.fetch("a", index, index + 1, load)
    assert [index for index in range(4) if cache.has("a", index)] == [0, 2, 3]
    counters = cache.counters()
    assert (counters["hits"], counters["misses"], counters["bytes"]) == (1, 4, 3 * SIZE)


def test_neighbours_are_loaded_together():
    cache, load = ChunkCache(99 * SIZE), Loader()
    cache.fetch("a", 2, 3, load)
    assert [chunk[0] for chunk in cache.fetch("a", 0, 6, load)] == list(range(6))
    assert load.runs == [(2, 3), (0, 2), (3, 6)]


def test_a_slow_chunk_is_decoded_once_and_holds_up_no_other():
    cache, load = ChunkCache(99 * SIZE), Loader()
    started, go_on = threading.Event(), threading.Event()

    def slow(first, stop):
        started.set()
        assert go_on.wait(30)
        return load(first, stop)

    with ThreadPoolExecutor(4) as pool:
        waiting = [pool.submit(cache.fetch, "a", 1, 2, slow) for _ in range(4)]
        assert started.wait(30)
        assert cache.fetch("a", 2, 3, load) == [b"\2" * SIZE]
        go_on.set()
        assert [job.result() for job in waiting] == [[b"\1" * SIZE]] * 4
    assert load.runs == [(2, 3), (1, 2)]


def test_a_failure_of_the_medium_or_of_the_loader_is_not_remembered():
    cache = ChunkCache(99 * SIZE)
    cache.fetch("a", 0, 1, lambda *_: [SourceError("unplugged")])
    with pytest.raises(ZeroDivisionError):
        cache.fetch("a", 0, 1, lambda *_: 1 / 0)
    assert cache.fetch("a", 0, 1, Loader()) == [bytes(SIZE)]
