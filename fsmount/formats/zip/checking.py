"""Checks a ZIP's members against their CRC-32s and hashes, in one pass over the archive."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping

from fsmount.errors import DamageError
from fsmount.evidence.checks import Check, Findings, Result
from fsmount.evidence.container import Container
from fsmount.evidence.hashing import ALGORITHMS, LABELS, Tap, new_hash
from fsmount.formats.zip.archive import ZipArchive
from fsmount.streams.base import Stream
from fsmount.streams.codecs import crc32
from fsmount.streams.reader import blocks
from fsmount.text import decode

# Takes a member's extra field, and gives the digests in it by algorithm.
StoredHashes = Callable[[bytes], Mapping[str, str]]


class MemberChecks:
    """Each failure is added to the findings. What matches is only counted."""

    def __init__(self, findings: Findings, stored_hashes: StoredHashes | None = None) -> None:
        self._findings = findings
        self._stored_hashes = stored_hashes
        self.matched: Counter[str] = Counter()  # by algorithm
        self.files = 0

    def is_sound(self, archive: ZipArchive, index: int, source: Stream) -> bool:
        """Whether one member, read through `source`, has the CRC-32 that it should."""
        name, crc = f"member {index + 1} of {archive.path}", 0
        try:
            member = archive.member(index)
            name = decode(member.name)
            stored = self._stored_hashes(member.extra) if self._stored_hashes else {}
            self.files += bool(stored) or not name.endswith("/")
            hashes = {algorithm: new_hash(algorithm) for algorithm in stored}
            for block in blocks(archive.content(member, source)):
                crc = crc32(block, crc)
                for hashed in hashes.values():
                    hashed.update(block)
        except DamageError as damage:
            self._findings.unreadable(name, damage)
            return False
        for algorithm, hashed in hashes.items():
            if hashed.hexdigest() == stored[algorithm]:
                self.matched[algorithm] += 1
            else:
                digests = stored[algorithm], hashed.hexdigest()
                self._findings.compare(name, LABELS[algorithm], "the file", *digests)
        if crc != member.crc:
            sums = f"{member.crc:08x}", f"{crc:08x}"
            self._findings.compare(name, "CRC-32", "the ZIP member", *sums)
        return crc == member.crc


def check_archive(
    container: Container,
    archive: ZipArchive,
    findings: Findings,
    wants_sha256: bool,
    stored_hashes: StoredHashes | None = None,
) -> str | None:
    """Check every member. Returns the whole archive's SHA-256, if it is wanted and can be had."""
    name, total = archive.place.name, len(archive.sizes)
    container.progress.begin(f"Verifying {name}", archive.stream.size)
    tap = Tap(archive.stream, ["sha256"] * wants_sha256, progress=container.progress)
    members = MemberChecks(findings, stored_hashes)
    sound = sum(members.is_sound(archive, index, tap) for index in range(total))
    tap.drain()
    for damage in tap.damage:
        findings.unreadable(name, damage)
    for algorithm in filter(members.matched.__getitem__, ALGORITHMS):
        covers = f"{members.matched[algorithm]:,} of {members.files:,} files"
        findings.checks.append(
            Check(Result.MATCH, name, f"{LABELS[algorithm]} file hashes", covers)
        )
    findings.crcs(name, sound, total, conclusive=True)
    return tap.hexdigest("sha256")
