from fsmount.formats.ewf import limits
from tests.support.commands import PROJECT


def test_the_manual_states_each_limit():
    manual = (PROJECT / "docs/formats.md").read_text()
    for limit in (value for value in vars(limits).values() if isinstance(value, limits.Limit)):
        assert f"| {limit.what} | {limit.most:,}" in manual
