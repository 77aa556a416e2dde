"""The results of verifying evidence."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from enum import Enum

from fsmount.errors import DamageError
from fsmount.evidence.hashing import IMAGE_DIGESTS, LABELS, BlockHashes, Tap, runs

UNREADABLE = "part of what it covers is missing or cannot be read"
Span = tuple[int, int]


class Result(Enum):
    MATCH = "match"
    MISMATCH = "mismatch"
    NOT_CHECKED = "not checked"


@dataclass
class Check:
    result: Result
    subject: str  # the image, file or member
    name: str  # of the stored hash
    covers: str
    reason: str = ""
    stored: str | None = None
    computed: str | None = None
    span: Span | None = None  # the bytes of the subject that are at fault
    # False for a check that can show damage, but whose match alone verifies nothing.
    conclusive: bool = True


@dataclass
class ImageDigests:
    """Computed by us, for the record. There is nothing stored to compare them with."""

    subject: str
    digests: dict[str, str]
    reason: str = ""  # why there are none


@dataclass
class Findings:
    checks: list[Check] = field(default_factory=list)
    images: list[ImageDigests] = field(default_factory=list)

    def compare(
        self,
        subject: str,
        name: str,
        covers: str,
        stored: str,
        computed: str | None,
        conclusive: bool = True,
    ) -> None:
        if computed is None:
            self.skip(subject, name, covers, UNREADABLE)
            return
        stored = stored.strip().lower()
        result = Result.MATCH if stored == computed else Result.MISMATCH
        self.checks.append(
            Check(result, subject, name, covers, "", stored, computed, None, conclusive)
        )

    def skip(self, subject: str, name: str, covers: str, reason: str) -> None:
        self.checks.append(Check(Result.NOT_CHECKED, subject, name, covers, reason))

    def fault(
        self, subject: str, name: str, covers: str, reason: str, span: Span | None = None
    ) -> None:
        self.checks.append(Check(Result.MISMATCH, subject, name, covers, reason, span=span))

    def image_read(self, subject: str, tap: Tap) -> None:
        """Record what a drained tap on a whole image has found."""
        for damage in tap.damage:
            self.unreadable(subject, damage)
        digests = {name: digest for name in IMAGE_DIGESTS if (digest := tap.hexdigest(name))}
        self.images.append(ImageDigests(subject, digests, "" if digests else UNREADABLE))

    def blocks(
        self,
        subject: str,
        unit: str,
        hashes: BlockHashes,
        total: int,
        locate: Callable[[int, int], Iterable[tuple[str, Span]]],
    ) -> None:
        """Record hashes of `total` pages or chunks. `locate` says where a run of them is shown."""
        name = f"{LABELS[hashes.algorithm]} {unit} hashes"
        if hashes.matched:
            covers = f"{hashes.matched:,} of {total:,} {unit}s"
            self.checks.append(Check(Result.MATCH, subject, name, covers))
        for first, stop in runs(hashes.mismatched):
            covers = f"{unit} {first}" if stop == first + 1 else f"{unit}s {first}-{stop - 1}"
            for where, span in locate(first, stop):
                self.fault(where, name, covers, "the data differs from its stored hash", span)
        for why, count in hashes.unreadable.items():
            covers = f"{count:,} of {total:,} {unit}s"
            self.fault(subject, name, covers, f"the stored hashes cannot be read: {why}")
        if rest := total - hashes.matched - len(hashes.mismatched) - hashes.unreadable.total():
            reason = "no hash is stored for them, or they cannot be read"
            self.skip(subject, name, f"{rest:,} of {total:,} {unit}s", reason)

    def crcs(self, name: str, sound: int, total: int, conclusive: bool) -> None:
        """Record the members of a ZIP whose CRC-32 matched. Each failure has its own line."""
        if sound:
            reason = "CRC-32 is no cryptographic hash: it shows accidents, not tampering"
            covers = f"{sound:,} of {total:,} members"
            check = Check(Result.MATCH, name, "CRC-32", covers, reason, conclusive=conclusive)
            self.checks.append(check)

    def unreadable(self, subject: str, damage: DamageError) -> None:
        """Also for what is only unsupported: nothing passes that was not read."""
        span = (damage.start, damage.end) if damage.end else None
        self.fault(subject, "decoding", "the stored data", str(damage), span)
