import struct

import pytest

from tests.support import phones
from tests.support.findings import described
from tests.support.library import entries
from tests.support.phones import TIMES, GrayKeyWriter, block, graykey, inode, times

MODIFY, ACCESS, CHANGE, BIRTH = TIMES


def entry_with(path, extra):
    """The entry, and the kinds of warning."""
    with GrayKeyWriter(path) as archive:
        archive.entry("/other")
        archive.entry("/file", b"1", extra=extra)
    return entries(path)["/file"], list(described(path)["warnings"])


def seconds(entry):
    nanoseconds = entry.mtime_ns, entry.atime_ns, entry.ctime_ns, entry.btime_ns
    return tuple(each / 10**9 for each in nanoseconds)


@pytest.mark.parametrize(
    ("extra", "expected"),
    [
        (times(*TIMES), TIMES),
        (times(*TIMES[:3]), (MODIFY, ACCESS, CHANGE, 0)),
        (times(*TIMES[:3], flags=0x0F), (MODIFY, ACCESS, CHANGE, 0)),
        (times(MODIFY, flags=0x0F), (MODIFY, 0, 0, 0)),
        (times(ACCESS, BIRTH, flags=0x0A), (0, ACCESS, 0, BIRTH)),
        (times(MODIFY, 0, CHANGE, BIRTH), (MODIFY, 0, CHANGE, BIRTH)),
        (times(0, 0, 0, 0), (0, 0, 0, 0)),
    ],
    ids=["ios", "android", "short", "one", "sparse", "no-access", "zeros"],
)
def test_times_go_by_their_flags_and_the_dos_time_is_not_used(path, extra, expected):
    entry, warnings = entry_with(path, extra)
    assert (seconds(entry), warnings) == (expected, [])


def test_a_time_with_its_top_bit_set_is_doubted(path):
    entry, warnings = entry_with(path, times(0xFFFFFFF0))
    assert (entry.mtime_ns, warnings) == (0xFFFFFFF0 * 10**9, ["time-ambiguous"])


def test_the_dos_time_stands_in_only_for_a_missing_block(path):
    entry, warnings = entry_with(path, inode(9))
    assert (seconds(entry), warnings) == ((1_592_222_400, 0, 0, 0), ["time-ambiguous"])
    assert (entry.uid, entry.protection_class) == (None, None)


def test_blocks_in_any_order_among_unknown_ones(path):
    narrow = block(b"ux", struct.pack("<BBHBQ", 1, 2, 0, 8, 7))
    extra = graykey(-1) + block(b"??", b"GK\2\0\1\0") + inode(2**64 - 9000) + narrow + times(*TIMES)
    entry, warnings = entry_with(path, extra)
    assert (entry.protection_class, entry.inode, entry.uid, entry.gid) == (-1, 2**64 - 9000, 0, 7)
    assert (seconds(entry), warnings) == (TIMES, [])


def test_attributes_without_a_class(path):
    entry, _ = entry_with(path, times(*TIMES) + graykey(xattrs={b"a": b"b\0c"}))
    assert (entry.protection_class, entry.xattrs) == (None, {"a": b"b\0c"})


@pytest.mark.parametrize(
    "odd",
    [
        block(b"GK", b"\2\1\3\0\0\0"),
        block(b"GK", b"\1\1\3"),
        block(b"GK", b""),
        block(b"GK", b"\1\3\3\0\0\0\xff\xff\xff\xff"),
        block(b"GK", b"\1\2\1\0\0\0\x09\0\0\0a\0b"),
        block(b"GK", b"\1\2\1\0\0\0\2\0\0\0ab"),
        block(b"IN", b"short"),
        block(b"ux", b"\2" + phones.owner(1, 1)[5:]),
        block(b"ux", b"\1\4\1\0"),
        block(b"S1", b"short"),
    ],
)
def test_an_odd_block_costs_only_itself(path, odd):
    entry, warnings = entry_with(path, odd + times(*TIMES))
    assert (seconds(entry), warnings) == (TIMES, ["odd-field"])
    assert (entry.protection_class, entry.inode, entry.uid, entry.xattrs) == (None, None, None, {})


def test_members_with_fields_of_one_length_are_each_read_by_their_own(path):
    sound = graykey(3, {b"a": b"b"})
    extras = [
        times(1, 2) + sound,
        times(3, 4, flags=0x0A) + sound,
        sound + times(5, 6),
        times(7, 8) + sound.replace(b"a\0b", b"a-b"),
        times(9, 10) + sound.replace(b"b", b"c"),
    ]
    with GrayKeyWriter(path) as archive:
        for number, extra in enumerate(extras):
            archive.entry(f"/{number}", extra=extra)
    found = [(seconds(entry), entry.xattrs) for entry in entries(path).values()]
    assert found[1:] == [
        ((1, 2, 0, 0), {"a": b"b"}),
        ((0, 3, 0, 4), {"a": b"b"}),
        ((5, 6, 0, 0), {"a": b"b"}),
        ((7, 8, 0, 0), {}),
        ((9, 10, 0, 0), {"a": b"c"}),
    ]
    assert described(path)["warnings"]["odd-field"]["count"] == 1
