"""Checks each file against its stored hashes, and the archive against the files beside it."""

from __future__ import annotations

import re

from fsmount import limits
from fsmount.errors import DamageError, OpenError
from fsmount.evidence.checks import Findings
from fsmount.evidence.container import Container
from fsmount.formats.phone.blocks import stored_hashes
from fsmount.formats.ufd import Sidecars
from fsmount.formats.zip.archive import ZipArchive
from fsmount.formats.zip.checking import check_archive
from fsmount.streams.places import Place, Siblings
from fsmount.text import decode_windows

_SHA256 = re.compile("(?<![0-9a-f])[0-9a-f]{64}(?![0-9a-f])")
_WHOLE = "the whole archive"


def verify(
    container: Container,
    archive: ZipArchive,
    sidecars: Sidecars,
    is_graykey: bool,
    findings: Findings,
) -> None:
    name, apart = archive.place.name, Findings()
    stated = _stated_sha256(archive.place, apart)
    wants_sha256 = bool(stated) or sidecars.has_hash
    computed = check_archive(container, archive, findings, wants_sha256, stored_hashes)
    for source, digest in stated.items():
        findings.compare(name, "SHA-256", f"{_WHOLE}, as {source} records it", digest, computed)
    findings.checks += apart.checks
    has_hash_file = bool(stated or apart.checks)
    if sidecars.found or not (is_graykey or has_hash_file):
        sidecars.check(findings, computed)
    elif not has_hash_file:
        findings.skip(name, "SHA-256", _WHOLE, f"there is no {name}.sha256 beside it")


def _stated_sha256(archive: Place, findings: Findings) -> dict[str, str]:
    """By the name of the file that states it. Its layout is not known, so any is taken."""
    stated = {}
    for spelling in dict.fromkeys([archive.real(), archive]):
        name = f"{spelling.name}.sha256"
        try:
            if not (place := Siblings(spelling.parent).find(name)):
                continue
            file = place.open()
            text = decode_windows(bytes(file.read(0, limits.NOTE_SIZE.check(file.size))))
        except (OpenError, DamageError) as error:
            findings.fault(archive.name, "SHA-256", _WHOLE, f"{name} cannot be read: {error}")
            continue
        if match := _SHA256.search(text.lower()):
            stated[name] = match[0]
        else:
            findings.skip(archive.name, "SHA-256", _WHOLE, f"{name} holds no SHA-256")
    return stated
