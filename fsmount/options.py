"""How evidence is opened. `-o` and `fsmount.open` both end up here."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

from fsmount.limits import MIB

DEFAULT_CACHE_SIZE = 256 * MIB


@dataclass(frozen=True)
class Options:
    # The most bytes of decoded chunks to keep.
    cache_size: int = DEFAULT_CACHE_SIZE
    # Asked only once the evidence turns out to be encrypted. None means that there is none.
    password: Callable[[], bytes | None] = field(default=lambda: None, repr=False)
    # A PEM private key, for evidence sealed to a certificate.
    key_file: str | None = None
    # Fill damaged ranges with zeros instead of failing the read.
    fill_damage: bool = False
    # Rewrite symlink targets so that none leaves the tree.
    confine_symlinks: bool = False
    # Show the partitions and files inside disk images.
    browse: bool = False
    # Check each chunk against its stored hash as it is read.
    verify: bool = False
    # Take the source as a raw image, whatever it holds.
    raw: bool = False
    # Walk a ZIP from the front if its directory is lost.
    salvage: bool = False
    # With `browse`, also show shadow copies and snapshots.
    snapshots: bool = False
    # A folder in which to keep what opening found out.
    index: str | None = None
    # With no S3 keys given, ask for those of the machine's own role.
    s3_role: bool = False
