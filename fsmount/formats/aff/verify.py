"""Checks an AFF against its whole-image and page digests."""

from __future__ import annotations

import re
from functools import partial

from fsmount.evidence.checks import Findings, Span
from fsmount.evidence.container import Container
from fsmount.evidence.hashing import IMAGE_DIGESTS, LABELS, BlockHashes, Tap
from fsmount.formats.aff.pages import page_hash
from fsmount.formats.aff.table import SegmentTable

PAGE_HASH = re.compile(rb"page[0-9]+_(md5|sha1|sha256)")
SIGNATURE = b"/sha256"


def page_hash_algorithms(table: SegmentTable) -> list[str]:
    used = {match[1].decode() for name in table.named if (match := PAGE_HASH.fullmatch(name))}
    return [algorithm for algorithm in IMAGE_DIGESTS if algorithm in used]


def verify(container: Container, table: SegmentTable, findings: Findings) -> None:
    [image] = container.images
    size = image.stream.size
    algorithms = page_hash_algorithms(table)
    page_size = table.page_size() if algorithms else 1
    blocks = [
        BlockHashes(algorithm, page_size, size, partial(page_hash, table, algorithm=algorithm))
        for algorithm in algorithms
    ]
    stored = {a: digest for a in IMAGE_DIGESTS if (digest := table.value(a.encode())) is not None}
    container.progress.begin(f"Verifying {image.name}", size)
    # SHA-256 would take a third longer, and AFF's own tools state the other two.
    tap = Tap(image.stream, {"md5", "sha1", *stored}, blocks, container.progress)
    tap.drain()
    for algorithm, digest in stored.items():
        computed = tap.hexdigest(algorithm)
        findings.compare(image.name, LABELS[algorithm], "the whole image", digest.hex(), computed)

    def locate(first: int, stop: int) -> list[tuple[str, Span]]:
        return [(image.name, (first * page_size, min(stop * page_size, size)))]

    for hashes in blocks:
        findings.blocks(image.name, "page", hashes, -(-size // page_size), locate)
    if signed := sum(name.endswith(SIGNATURE) for name in table.named):
        reason = "fsmount does not check signatures; affverify does"
        findings.skip(image.name, "signatures", f"{signed:,} segments", reason)
    findings.image_read(image.name, tap)
