"""Takes AFF files apart and puts them together, for the variants that no tool makes."""

import struct
import zlib

HEADER = b"AFF10\r\n\0"


def quad(number):
    return struct.pack(">II", number & 0xFFFFFFFF, number >> 32)


def segments_of(path):
    """Each (name, argument, data)."""
    data, position, found = path.read_bytes(), len(HEADER), []
    while position < len(data):
        name_length, length, argument = struct.unpack_from(">4xIII", data, position)
        start = position + 16 + name_length
        found.append((data[position + 16 : start], argument, data[start : start + length]))
        position = start + length + 8
    return found


def encode_segments(segments):
    parts = [HEADER]
    for name, argument, data in segments:
        parts += [b"AFF\0", struct.pack(">III", len(name), len(data), argument), name, data]
        parts += [b"ATT\0", struct.pack(">I", 24 + len(name) + len(data))]
    return b"".join(parts)


def write_segments(path, segments):
    path.write_bytes(encode_segments(segments))
    return path


def replacing(segments, name, argument, data):
    return [(name, argument, data) if each[0] == name else each for each in segments]


def segments_for(data, page_size):
    """Zero, zlib and stored pages, whichever is shortest."""
    segments = [(b"pagesize", page_size, b""), (b"imagesize", 2, quad(len(data)))]
    for number, start in enumerate(range(0, len(data), page_size)):
        page = data[start : start + page_size]
        choices = [(0, page), (1, zlib.compress(page, 1))]
        if not page.strip(b"\0"):
            choices = [(0x33, struct.pack(">I", len(page)))]
        segments.append((b"page%d" % number, *min(choices, key=lambda choice: len(choice[1]))))
    return segments


def write_aff(path, data, page_size=65536):
    return write_segments(path, segments_for(data, page_size))
