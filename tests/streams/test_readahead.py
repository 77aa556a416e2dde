import os
import random

import pytest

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
