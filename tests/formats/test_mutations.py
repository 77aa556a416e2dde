"""A truncated or mutated container gives data or one of our errors: no other exception, no hang."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import hostile
from tests.support.outcomes import verified
from tests.support.zips import write_zip

TELLING = [b"", b"\0", b"\xff" * 4, b"\xff" * 8, b"\x7f\xff\xff\xff", b"0", b"-1", b"9" * 19]
CHANGES = st.lists(
    st.tuples(
        st.integers(0, 1 << 20),
        st.sampled_from(["overwrite", "overwrite", "insert", "cut"]),
        st.sampled_from(TELLING) | st.binary(min_size=1, max_size=4),
    ),
    min_size=1,
    max_size=3,
)


def mutated(data, changes):
    for place, kind, new in changes:
        at = place * 7919 % (len(data) + 1)
        rest = {"overwrite": data[at + len(new) :], "insert": data[at:], "cut": b""}[kind]
        data = data[:at] + new + rest
    return data


@settings(max_examples=300)
@given(CHANGES, st.booleans())
@pytest.mark.parametrize("kind", ["aff", "zip"])
def test_a_file(tmp_path, kind, changes, fill):
    path = tmp_path / "evidence"
    whole = hostile.sample_aff() if kind == "aff" else hostile.sample_zip(path)
    path.write_bytes(mutated(whole, changes))
    hostile.use_everything(path, fill_damage=fill)


@settings(max_examples=200)
@given(CHANGES, st.data())
@pytest.mark.parametrize("kind", hostile.KINDS)
def test_a_member_whose_crc_was_mended(tmp_path, kind, changes, draw):
    path = tmp_path / "evidence"
    members = hostile.sample_members(kind, path)
    name = draw.draw(st.sampled_from([name for name in members if "filesystem" not in name[:10]]))
    members[name] = mutated(members[name], changes)
    hostile.use_everything(write_zip(path, members), fill_damage=draw.draw(st.booleans()))


@settings(max_examples=200)
@given(CHANGES, st.integers(0, 2))
def test_a_salvaged_archive(tmp_path, changes, number):
    path = tmp_path / "evidence"
    path.write_bytes(mutated(list(hostile.cut_zips(path))[number], changes))
    hostile.use_everything(path, salvage=True)


def test_the_pre_standard_sample_is_sound(tmp_path):
    path = write_zip(tmp_path / "a.af4", hostile.sample_members("pre-standard", tmp_path))
    assert {check["result"] for check in verified(path)["checks"]} == {"match"}
