"""Says what a file is, when it is not evidence that fsmount reads."""

from __future__ import annotations

import re
import struct
from contextlib import suppress

from fsmount.errors import DamageError, Error
from fsmount.formats.aff.segments import FILE_MAGIC, SEGMENT_MAGIC
from fsmount.formats.ewf.magic import E01_MAGIC, EX01_MAGIC, L01_MAGIC, LX01_MAGIC
from fsmount.formats.probe import Probe
from fsmount.formats.zip.archive import ZipArchive
from fsmount.formats.zip.records import LOCAL_MAGIC
from fsmount.streams.base import Stream
from fsmount.streams.places import Place, Siblings

_NOT_OURS = "not AFF, AFF4 or CLBX evidence, nor another kind that fsmount reads"
_ASK_FOR_RAW = "To take it as a raw image all the same, use -o format=raw"
_LOGICAL = "it is an EnCase {}, which holds files and no disk, and is not supported"
_AD_ENCRYPTED = b"ADCRYPT\0"
_AD_ENCRYPTION = "it is encrypted by FTK Imager (AD encryption). Decrypt it there first"
_VIRTUAL = "it is a virtual machine's disk. Use qemu-nbd or qemu-img"
_SPLIT = "it is a piece of a split {}. Join the pieces first"

# offset, magic, what to say
_CONTAINERS = (
    (0, L01_MAGIC, _LOGICAL.format("L01")),
    (0, LX01_MAGIC, _LOGICAL.format("Lx01")),
    (0, _AD_ENCRYPTED, _AD_ENCRYPTION),
    (0, b"ADSEGMENTEDFILE", f"it is an AccessData AD1 image, {_NOT_OURS}"),
    (0, b"QFI\xfb", _VIRTUAL),
    (0, b"KDMV", _VIRTUAL),
    (0, b"vhdxfile", _VIRTUAL),
    (0, b"conectix", _VIRTUAL),
    (0, b"\x1f\x8b", "it is compressed with gzip. Unpack it first"),
    (0, b"\xfd7zXZ\0", "it is compressed with xz. Unpack it first"),
    (0, b"7z\xbc\xaf\x27\x1c", "it is a 7-Zip archive. Unpack it first"),
    (0, b"Rar!\x1a\x07", "it is a RAR archive. Unpack it first"),
    (257, b"ustar", f"it is a tar archive, {_NOT_OURS}"),
    (0, b"%PDF", f"it is a PDF document, {_NOT_OURS}"),
    (0, LOCAL_MAGIC, _SPLIT.format("ZIP archive")),
    (0, FILE_MAGIC, _SPLIT.format("AFF")),
    (0, E01_MAGIC, _SPLIT.format("E01 file")),
    (0, EX01_MAGIC, _SPLIT.format("Ex01 file")),
)
_DISKS = (
    (0, b"LUKS\xba\xbe"),
    (510, b"\x55\xaa"),
    (512, b"EFI PART"),
    (32, b"NXSB"),
    (1024, b"H+\0\x04"),
    (1080, b"\x53\xef"),
    (32769, b"CD001"),
)
_EVIDENCE_NAMES = (b".aff", b".aff4", b".af4", b".ufd", b".e01", b".ex01", b"_files_full.zip")
_LATER_PIECE = re.compile(r"(.+\.[es0])[0-9]{2}", re.IGNORECASE)
_SIGNATURE_SIZE = 512


def has_signature(head: bytes) -> bool:
    """Whether it starts as some image, archive or disk does."""
    return any(head.startswith(magic, at) for at, magic, *_ in _CONTAINERS + _DISKS)


def as_container(file: Stream, head: bytes | None = None) -> str | None:
    """What to say of a file that wraps its data, or did until its start was damaged."""
    if head is None:
        head = bytes(file.read(0, min(file.size, _SIGNATURE_SIZE)))
    for at, magic, text in _CONTAINERS:
        if head.startswith(magic, at):
            return text
    try:
        kind = _by_its_end(file)
    except DamageError:  # a disk may have bad sectors there
        return None
    return kind and f"it is a damaged {kind}: its first bytes are lost or changed"


def _by_its_end(file: Stream) -> str | None:
    """Each test needs a record that states its own place, so a file on a disk passes none."""
    if file.size < 76:
        return None
    tail = bytes(file.read(file.size - 76, 76))
    kind, place = struct.unpack_from("<16sQ", tail)
    if kind.rstrip(b"\0") in (b"next", b"done") and place in (file.size - 76, file.size):
        return "E01"
    number, previous, size = struct.unpack("<I4xQ8xI", tail[-64:-36])
    if number in (13, 15) and (previous, size) == (file.size - 128, 64):
        return "Ex01"
    mark, length = struct.unpack(">4sI", tail[-8:])
    if mark == b"ATT\0" and 8 < length <= file.size:
        return "AFF" if file.read(file.size - length, 4) == SEGMENT_MAGIC else None
    return None


def describe(probe: Probe) -> str:
    if not probe.file and probe.container.options.raw:
        return "it is a folder, and format=raw needs a file"
    if not probe.file:
        return "this folder is neither an AFD nor an AFF4 volume. Name a file in it"
    if probe.archive:
        return _describe_zip(probe.archive)
    if not probe.head:
        return "the file is empty"
    if description := as_container(probe.file, probe.head) or _by_first_piece(probe.place):
        return description
    if probe.place.name.lower().endswith(".ufdx"):
        return "it is a .ufdx, a list of extractions. Give the .ufd or the archive of one of them"
    return (
        "it is not AFF, AFF4 or CLBX evidence or an E01, or is too damaged to tell, and holds "
        f"no partition table or known file system. {_ASK_FOR_RAW}"
    )


def _by_first_piece(place: Place) -> str | None:
    """Of a set that FTK Imager encrypted, only the first file has a mark."""
    if match := _LATER_PIECE.fullmatch(place.name):
        with suppress(Error):
            first = Siblings(place.parent).find(f"{match[1]}01")
            head = first and first.open().read(0, len(_AD_ENCRYPTED))
            return _AD_ENCRYPTION if head == _AD_ENCRYPTED else None
    return None


def _describe_zip(archive: ZipArchive) -> str:
    names = archive.by_name
    if any(name.startswith(b"Dump/") for name in names):
        return (
            "it is an ordinary ZIP archive: it has a Dump/ folder, but neither the times that UFED "
            "stores nor a .ufd beside it. It may be a copy that was unpacked and zipped again"
        )
    if any(name.lower().endswith(_EVIDENCE_NAMES) for name in names):
        return "it is an ordinary ZIP archive with evidence inside. Unpack it first"
    return f"it is an ordinary ZIP archive, {_NOT_OURS}"
