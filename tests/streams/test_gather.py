from fsmount.errors import DamageError
from fsmount.streams.base import Bytes
from fsmount.streams.gather import gather

DATA = bytes(range(256)) * 100


class Counted(Bytes):
    reads = 0

    def read_into(self, offset, buffer):
        self.reads += 1
        super().read_into(offset, buffer)


def test_neighbours_are_fetched_in_one_read():
    stream, pieces = Counted(DATA), [(300, 100), (0, 300), (450, 50)]
    assert gather(stream, pieces) == [DATA[at : at + length] for at, length in pieces]
    assert stream.reads == 1


def test_a_piece_past_the_end_fails_alone():
    good, bad = gather(Bytes(DATA), [(len(DATA) - 20, 10), (len(DATA) - 10, 11)])
    assert (good, type(bad)) == (DATA[-20:-10], DamageError)
