"""Checks a set against its stored hashes, and the checksums of its chunks and sections."""

from __future__ import annotations

from fsmount.doubts import DAMAGE
from fsmount.evidence.checks import Check, Findings, Result
from fsmount.evidence.container import Container
from fsmount.evidence.hashing import LABELS, Tap
from fsmount.formats.ewf.chunks import Chunks
from fsmount.formats.ewf.segment import Segment

_CHECKSUM = "Adler-32"


def stored_hashes(segments: list[Segment]) -> list[tuple[str, str]]:
    """Each once. Two sections may each hold an MD5, and the two may differ."""
    return list(dict.fromkeys(found for segment in segments for found in segment.hashes))


def verify(
    container: Container, segments: list[Segment], chunks: Chunks, findings: Findings
) -> None:
    [image] = container.images
    stored = stored_hashes(segments)
    container.progress.begin(f"Verifying {image.name}", image.stream.size)
    algorithms = {"md5", "sha1", *(algorithm for algorithm, _ in stored)}
    tap = Tap(image.stream, algorithms, progress=container.progress)
    tap.drain()
    tail = chunks.tail()
    for algorithm, digest in stored:
        covers, computed = "the whole image", tap.hexdigest(algorithm)
        if tail and tap.hexdigest(algorithm, tail) == digest:
            covers += f" and the {len(tail):,} bytes that are stored past its stated size"
            computed = digest
        findings.compare(image.name, LABELS[algorithm], covers, digest, computed)
    faults = _structural_faults(segments, chunks)
    for message in faults:
        findings.fault(image.name, _CHECKSUM, "the container's own records", message)
    if not (faults or tap.damage or container.doubts.any_of(DAMAGE)):
        covers = "every section and table in use, and every chunk that has one"
        reason = "Adler-32 is no cryptographic hash: it shows accidents, not tampering"
        check = Check(Result.MATCH, image.name, _CHECKSUM, covers, reason, conclusive=False)
        findings.checks.append(check)
    if hashed := sum(segment.hashed_sections for segment in segments):
        reason = "no file that has them was at hand, so what exactly they cover is not known"
        findings.skip(image.name, "MD5 of sections", f"{hashed:,} sections", reason)
    findings.image_read(image.name, tap)


def _structural_faults(segments: list[Segment], chunks: Chunks) -> list[str]:
    """Those that cost no data. The others are warnings of damage, which fail it anyway."""
    faults = [fault for segment in segments for fault in segment.faults]
    messages = [each.message for each in faults if each.fails_checksum and each.kind not in DAMAGE]
    return messages + [message for placed in chunks.placed for message in placed.table.audit()]
