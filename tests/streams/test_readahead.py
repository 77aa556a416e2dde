import os
import random

import pytest

from fsmount.streams.readahead import Forecast
from tests.support import aff4
from tests.support.commands import raw_file, stats
from tests.support.disks import MIB, mixed_data

DATA = mixed_data(24 * MIB)


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    return aff4.write_disk(tmp_path_factory.mktemp("long") / "a.aff4", DATA, per_bevy=256)


def test_reading_in_order_is_read_ahead_of_within_the_limit(mount, image):
    point = mount(image, "-o", "cache_size=8m")
    assert raw_file(point).read_bytes() == DATA
    cache = stats(point)["cache"]
    assert cache["read_ahead"] > 0
    assert 0 < cache["bytes"] <= cache["limit"] == 8 * MIB


def test_reading_at_random_is_not(mount, image):
    point = mount(image)
    with open(raw_file(point), "rb", buffering=0) as file:
        for offset in random.Random(1).sample(range(0, len(DATA), 4096), 200):
            assert os.pread(file.fileno(), 4096, offset) == DATA[offset : offset + 4096]
    cache = stats(point)["cache"]
    assert cache["read_ahead"] == 0
    assert cache["hits"] > 0
    assert 0 < cache["misses"] < 250


@pytest.mark.parametrize(("pages", "ahead"), [([5, 0, 6, 7], []), ([0, 5, 6, 0, 7], [8, 9, 10])])
def test_large_pages_that_are_visited_in_order(pages, ahead):
    forecast = Forecast(1024 * MIB, 16 * MIB, 256 * MIB)
    advice = [forecast.note(page * 16 * MIB, 4096) for page in pages]
    assert [page for each in advice for page in each.ahead] == ahead
