"""Bounds on what an E01 or Ex01 may declare. docs/formats.md lists them for users."""

from fsmount.limits import MIB, Limit

TABLE_ENTRIES = Limit("the number of chunks in one table", 1 << 24)
READ_ERRORS = Limit("the number of read errors in one list", 1 << 22)
TEXT_SIZE = Limit("the size of a header", 16 * MIB)
