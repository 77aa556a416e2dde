"""Checks each member's CRC-32, and in the same pass the SHA-256 of the whole archive."""

from __future__ import annotations

from fsmount.evidence.checks import Findings
from fsmount.evidence.container import Container
from fsmount.evidence.hashing import Tap
from fsmount.formats.ufd import Sidecar
from fsmount.formats.zip.archive import ZipArchive
from fsmount.formats.zip.members import crc_is_sound


def verify(
    container: Container, archive: ZipArchive, sidecar: Sidecar | None, findings: Findings
) -> None:
    name = archive.place.name
    stored = sidecar.stored_sha256(archive.place) if sidecar else None
    container.progress.begin(f"Verifying {name}", archive.stream.size)
    tap = Tap(archive.stream, ["sha256"] if stored else [], progress=container.progress)
    total = len(archive.sizes)
    sound = sum(crc_is_sound(findings, archive, index, tap) for index in range(total))
    tap.drain()
    findings.crcs(name, sound, total, conclusive=True)
    if sidecar and stored:
        covers = f"the whole archive, as {sidecar.place.name} records it"
        findings.compare(name, "SHA-256", covers, stored, tap.hexdigest("sha256"))
    else:
        reason = "its .ufd has no hash for it" if sidecar else "there is no .ufd file beside it"
        findings.skip(name, "SHA-256", "the whole archive", reason)
    if sidecar and sidecar.section("Hash"):
        findings.skip(name, "HMAC", "the .ufd file", "it needs the vendor's key")
