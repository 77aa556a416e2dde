"""Checks each member's CRC-32, and in the same pass the SHA-256 of the whole archive."""

from __future__ import annotations

from fsmount.evidence.checks import Findings
from fsmount.evidence.container import Container
from fsmount.evidence.hashing import Tap
from fsmount.formats.ufd import Sidecars
from fsmount.formats.zip.archive import ZipArchive
from fsmount.formats.zip.members import crc_is_sound


def verify(
    container: Container, archive: ZipArchive, sidecars: Sidecars, findings: Findings
) -> None:
    name = archive.place.name
    container.progress.begin(f"Verifying {name}", archive.stream.size)
    tap = Tap(archive.stream, ["sha256"] * sidecars.has_hash, progress=container.progress)
    total = len(archive.sizes)
    sound = sum(crc_is_sound(findings, archive, index, tap) for index in range(total))
    tap.drain()
    for damage in tap.damage:
        findings.unreadable(name, damage)
    findings.crcs(name, sound, total, conclusive=True)
    sidecars.check(findings, tap.hexdigest("sha256"))
