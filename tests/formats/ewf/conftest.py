import random

import pytest

from tests.support.ewf import CHUNK


@pytest.fixture(scope="session")
def content():
    """Twelve chunks and a short one: text, noise and a pattern in turn. No two are alike."""
    kinds = (
        lambda number: (b"chunk %d, " % number * CHUNK)[:CHUNK],
        lambda number: random.Random(number).randbytes(CHUNK),
        lambda number: bytes([number]) * CHUNK,
    )
    return b"".join(kinds[number % 3](number) for number in range(12)) + b"last" * 256


@pytest.fixture
def path(tmp_path):
    return tmp_path / "disk.E01"
