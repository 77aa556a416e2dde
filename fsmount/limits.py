"""Bounds on what evidence may declare. docs/integrity.md lists them for users."""

from typing import NamedTuple

from fsmount.errors import LimitError

KIB = 1 << 10
MIB = 1 << 20
GIB = 1 << 30


class Limit(NamedTuple):
    what: str
    most: int

    def check(self, value: int) -> int:
        if value > self.most:
            raise LimitError(f"{self.what} is {value:,}, over the limit of {self.most:,}")
        return value


STREAM_SIZE = Limit("the size of an image or file", (1 << 63) - 1)
CHUNK_SIZE = Limit("the page or chunk size", 256 * MIB)
CIPHER_UNIT = Limit("the chunk size of an encrypted stream", MIB)
SEGMENT_SIZE = Limit("the size of an AFF metadata segment", 16 * MIB)
CHUNKS_PER_BEVY = Limit("the number of chunks in a bevy", 1 << 20)
ABSENT_PIECES = Limit("the number of absent bevies or raw files", 100_000)
TABLE_SIZE = Limit("the size of a Turtle, map or index member", 2 * GIB)
NOTE_SIZE = Limit("the size of a version, description or sidecar file", MIB)
INFLATION = Limit("the compression ratio of a metadata member over 16 MiB", 200)
TURTLE_GROWTH = Limit("the growth of the Turtle when its prefixes are expanded", 64)
TURTLE_NESTING = Limit("the number of nested triples in the Turtle", 1000)
STREAM_NESTING = Limit("the nesting of maps and streams", 32)
KEY_ITERATIONS = Limit("the key derivation count", 10_000_000)
RECORD_SIZE = Limit("the size of one value in a CLBX record", 64 * MIB)
FOLDER_DEPTH = Limit("the depth of a path", 2048)
