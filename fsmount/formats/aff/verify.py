"""Checks an AFF against its whole-image and page digests."""

from __future__ import annotations

import re
from functools import partial

from fsmount.errors import DamageError, LimitError
from fsmount.evidence.checks import Findings, Span
from fsmount.evidence.container import Container
from fsmount.evidence.hashing import IMAGE_DIGESTS, LABELS, BlockHashes, Tap
from fsmount.formats.aff.pages import page_hash
from fsmount.formats.aff.table import CUSTODY_RECORD, SIGNATURE, SegmentTable

PAGE_HASH = re.compile(rb"page[0-9]+_(md5|sha1|sha256)")


def page_hash_algorithms(table: SegmentTable) -> list[str]:
    used = {match[1].decode() for name in table.named if (match := PAGE_HASH.fullmatch(name))}
    return [algorithm for algorithm in IMAGE_DIGESTS if algorithm in used]


def verify(container: Container, table: SegmentTable, findings: Findings) -> None:
    [image] = container.images
    size = image.stream.size
    algorithms = page_hash_algorithms(table)
    page_size = table.page_size or max(1, size)
    blocks = [
        BlockHashes(algorithm, page_size, size, partial(page_hash, table, algorithm=algorithm))
        for algorithm in algorithms
    ]
    stored = _stored_digests(table, image.name, findings)
    signed = None
    if any(name.endswith(SIGNATURE) or CUSTODY_RECORD.fullmatch(name) for name in table.named):
        from fsmount.formats.aff import signatures  # it brings a library that takes time to load

        signed = signatures.SignedDigests(table, image.stream, page_size)
    container.progress.begin(f"Verifying {image.name}", size)
    # SHA-256 would take a third longer, and AFF's own tools state the other two.
    tap = Tap(image.stream, {"md5", "sha1", *stored}, blocks, container.progress, signed)
    tap.drain()
    for algorithm, digest in stored.items():
        computed = tap.hexdigest(algorithm)
        findings.compare(image.name, LABELS[algorithm], "the whole image", digest.hex(), computed)

    def locate(first: int, stop: int) -> list[tuple[str, Span]]:
        return [(image.name, (first * page_size, min(stop * page_size, size)))]

    for hashes in blocks:
        findings.blocks(image.name, "page", hashes, -(-size // page_size), locate)
    if signed:
        signatures.Signatures(table, signed, image.name, findings).check()
    findings.image_read(image.name, tap)


def _stored_digests(table: SegmentTable, subject: str, findings: Findings) -> dict[str, bytes]:
    stored = {}
    for algorithm in IMAGE_DIGESTS:
        try:
            if (digest := table.value(algorithm.encode())) is not None:
                stored[algorithm] = digest
        except (DamageError, LimitError) as error:
            reason = f"the stored hash cannot be read: {error}"
            findings.fault(subject, LABELS[algorithm], "the whole image", reason)
    return stored
