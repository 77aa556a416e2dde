"""Says what a file is, when it is not evidence that fsmount reads."""

from __future__ import annotations

from fsmount.formats.probe import Probe
from fsmount.formats.zip.archive import ZipArchive

_NOT_OURS = "not AFF, AFF4 or CLBX evidence"
_EWF = "it is an EnCase image (E01, Ex01 or L01). Mount it with ewfmount, from ewf-tools"
_RAW = "it looks like a raw disk or volume, which needs no mounter. Use mmls, fls or losetup on it"
_VIRTUAL = "it is a virtual machine's disk. Use qemu-nbd or qemu-img"

# offset, magic, what to say
_SIGNATURES = (
    (0, b"EVF\x09\r\n\xff\0", _EWF),
    (0, b"EVF2\r\n\x81\0", _EWF),
    (0, b"LVF\x09\r\n\xff\0", _EWF),
    (0, b"LEF2\r\n\x81\0", _EWF),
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
    (0, b"LUKS\xba\xbe", _RAW),
    (510, b"\x55\xaa", _RAW),
    (512, b"EFI PART", _RAW),
    (32, b"NXSB", _RAW),
    (1024, b"H+\0\x04", _RAW),
    (1080, b"\x53\xef", _RAW),
    (32769, b"CD001", _RAW),
)
_GRAYKEY_TAGS = (0x4E49, 0x4B47)


def by_signature(head: bytes) -> str | None:
    return next((text for at, magic, text in _SIGNATURES if head.startswith(magic, at)), None)


def describe(probe: Probe) -> str:
    if not probe.file:
        return "this folder is neither an AFD nor an AFF4 volume. Name a file in it"
    if probe.archive:
        return _describe_zip(probe.archive)
    return _describe_file(probe.head, probe.place.name)


def _describe_file(head: bytes, name: str) -> str:
    if not head:
        return "the file is empty"
    if description := by_signature(head):
        return description
    if name.lower().endswith(".ufdx"):
        return "it is a .ufdx, a list of extractions. Give the .ufd or the archive of one of them"
    return f"it is {_NOT_OURS}. If it is a raw image, it needs no mounter"


def _describe_zip(archive: ZipArchive) -> str:
    names = list(archive.by_name)
    if any(name.startswith(b"Dump/") for name in names):
        return "it is a UFED archive with a Dump/ folder, not CLBX, and is not supported"
    sample = [archive.member(archive.by_name[name]) for name in names[:20]]
    if any(member.has_extra(tag) for member in sample for tag in _GRAYKEY_TAGS) or (
        names and all(name.startswith(b"/") for name in names)
    ):
        return "it looks like a GrayKey archive, which is not supported"
    if any(name.lower().endswith((b".aff", b".aff4", b".af4", b".ufd")) for name in names):
        return "it is an ordinary ZIP archive with evidence inside. Unpack it first"
    return f"it is an ordinary ZIP archive, {_NOT_OURS}"
