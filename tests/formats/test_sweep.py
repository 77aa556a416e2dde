import pytest

from tests.support.sweep import WRITERS, sweep


@pytest.mark.parametrize("kind", WRITERS)
def test_whatever_verify_passes_after_a_flipped_bit_reads_back_right(tmp_path, kind):
    verdicts, wrong = sweep(kind, 400, tmp_path)
    assert wrong == []
    assert verdicts["failed"] > verdicts["passed"] > 0
