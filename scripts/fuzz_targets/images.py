"""E01, Ex01, and the names of a split raw image."""

import os
import struct
import zlib
from random import Random

from fsmount.formats.ewf import codec
from fsmount.formats.ewf.codec import is_summed
from fsmount.formats.ewf.runs import Runs
from fsmount.formats.ewf.tables import Locations
from fsmount.streams.base import Bytes
from tests.support import ewf, hostile

_CONTENT = b"text " * 3000 + bytes(2 * ewf.CHUNK - 15000) + bytes(range(256)) * 2
_SUMMED_LENGTHS = (*range(4, 80, 4), 516, 1048)


def resummed(write):
    """Half of the inputs get their checksums mended, or few would pass the first."""

    def target(path):
        write(path)
        seed = path.read_bytes()
        spans = [
            (at, n) for at in range(len(seed)) for n in _SUMMED_LENGTHS if is_summed(seed[at:], n)
        ]

        def use(data):
            data, choice = bytearray(data), zlib.crc32(data)
            for at, length in spans if choice & 1 else ():
                if at + length + 4 <= len(data):
                    struct.pack_into("<I", data, at + length, zlib.adler32(data[at : at + length]))
            path.write_bytes(data)
            hostile.use_everything(path, fill_damage=bool(choice & 2), salvage=bool(choice & 4))

        return [seed], use

    return target


def _write_e01(path):
    writer = ewf.E01Writer(path)
    writer.header()
    writer.section("volume", ewf.volume(len(_CONTENT)))
    stored = [ewf.encoded(chunk) for chunk in ewf.chunks_of(_CONTENT)]
    writer.chunks(stored[:2])
    writer.chunks([(ewf.summed(_CONTENT[-512:]), 0)])
    writer.section("error2", ewf.summed(b"\1".ljust(516, b"\0")) + ewf.summed(b"\3\0\0\0" * 2))
    writer.hashes(_CONTENT)
    writer.end()


def run_of_chunks(_):
    """Three places, and then what they point into. The quick way agrees with the careful one."""
    size, place = 64, struct.Struct("<BBB")  # start, end, coding

    def use(data):
        head, stored = data[: 3 * place.size].ljust(3 * place.size, b"\0"), data[3 * place.size :]
        each = list(place.iter_unpack(head))
        if run := Runs(size).decode(Bytes(stored), Locations.of(each)):
            view = memoryview(stored)
            chunks = [codec.decode(view[at:end], coding, size, size) for at, end, coding in each]
            assert run[: 3 * size] == b"".join(chunks)

    head, stored = b"", b""
    for data, flag in map(ewf.encoded, (b"text" * 16, Random(1).randbytes(size), bytes(size))):
        head += place.pack(len(stored), len(stored + data), bool(flag))
        stored += data
    return [head + stored], use


def header(path):
    """The text of an E01's header and of an Ex01's case data, which zlib would shield."""

    def use(data):
        writer = ewf.Ex01Writer(path, ewf.CHUNK)
        writer.section(2, zlib.compress(data))
        writer.chunks(0, [bytes(ewf.CHUNK)])
        hostile.use_everything(writer.end())

    return [ewf.HEADER.encode(), b"1\nmain\nts\tbp\tsb\ttb\ttt\n16\t512\t16\t1\t1700000000\n"], use


def pieces(path):
    """Each word of the input is the extension of a file. The first is the one that is opened."""

    def use(data):
        words = [os.fsdecode(word[:20]) for word in data.translate(None, b"/\0").split()[:20]]
        files = [path.with_name(f"piece.{word}") for word in words]
        for file in files:
            file.write_bytes(b"data")
        for file in files[:1]:
            hostile.use_everything(file, raw=True)
        for file in set(files):
            file.unlink()

    return [b"001 002 003", b"ab aa zz", b"999 1000"], use


TARGETS = {
    "e01": resummed(_write_e01),
    "ex01": resummed(lambda path: ewf.write_ex01(path, _CONTENT, 2)),
    "e01-run": run_of_chunks,
    "e01-header": header,
    "pieces": pieces,
}
