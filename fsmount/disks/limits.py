"""Bounds on what a disk may declare. docs/disks.md lists them for users."""

from typing import NamedTuple

from fsmount.errors import DamageError
from fsmount.limits import GIB, MIB


class Bound(NamedTuple):
    """Unlike a container's limit, this costs only the file or folder that passes it."""

    what: str
    most: int

    def check(self, value: int) -> int:
        if value > self.most:
            raise DamageError(f"{self.what} is {value:,}, over the limit of {self.most:,}")
        return value


PARTITIONS = Bound("the number of entries in a partition table", 16_384)
FOLDER_SIZE = Bound("the size of a folder", GIB)
EXTENTS = Bound("the number of a file's extents", 1 << 22)
TREE_DEPTH = Bound("the depth of an index tree", 32)
ATTRIBUTE_SIZE = Bound("the size of an attribute that is read whole", 16 * MIB)
ATTRIBUTE_TOTAL = Bound("the size of all attributes in ext inodes of their own", 128 * MIB)
FOLDER_REPEATS = Bound("the number of paths to one folder", 256)
CONTINUATIONS = Bound("the number of a Rock Ridge entry's continuations", 64)
CHECKPOINT_BLOCKS = Bound("the number of an APFS container's checkpoint blocks", 1 << 16)
