"""Opens an AFF file, an AFD folder or an AFM set."""

from __future__ import annotations

import re
from functools import partial

from fsmount import limits
from fsmount.doubts import Kind
from fsmount.errors import DamageError, OpenError
from fsmount.evidence.container import Container, Detail, Image
from fsmount.formats.aff import verify
from fsmount.formats.aff.pages import paged_image
from fsmount.formats.aff.rawfiles import EXTENSION_SEGMENT, raw_image
from fsmount.formats.aff.table import SegmentTable, quad
from fsmount.streams.base import Nature
from fsmount.streams.places import Place
from fsmount.streams.survey import Share
from fsmount.text import decode

_AFD_MEMBER = re.compile(r"file_([0-9]{3,9})\.aff", re.IGNORECASE)
_QUADS = {
    b"imagesize",
    b"badsectors",
    b"blanksectors",
    b"devicesectors",
    b"cylinders",
    b"heads",
    b"sectors_per_track",
    b"pages_per_raw_image_file",
}
# A blank text is stored just as these are when they are 0.
_IN_ARGUMENT = {
    b"pagesize",
    b"sectorsize",
    b"lbasize",
    b"acquisition_seconds",
    b"hpa_present",
    b"dco_present",
}
_BINARY = {b"md5", b"sha1", b"sha256", b"image_gid", b"badflag"}
_NOT_METADATA = re.compile(rb"affkey_.*|parity[0-9]+|dir|.*/sha256", re.DOTALL)
_LONGEST_SHOWN = 64 * limits.KIB


def afd_members(folder: Place) -> list[str]:
    """None, for a folder that merely holds some unrelated images."""
    names = [name for name in folder.names() if name.lower().endswith(".aff")]
    is_afd = _is_named_afd(folder) or all(map(_AFD_MEMBER.fullmatch, names))
    return names if is_afd else []


def _is_named_afd(folder: Place) -> bool:
    return folder.real().name.lower().endswith(".afd")


def read(container: Container, sources: list[Place]) -> None:
    files = [place.open() for place in _find_files(container, sources)]
    container.parts += [file.path for file in files]
    container.progress.begin("Reading AFF segments", sum(file.size for file in files))
    table = SegmentTable(files, container)
    container.encrypted = table.is_encrypted
    if container.options.verify and not (table.pages and verify.page_hash_algorithms(table)):
        raise OpenError(
            "-o verify needs page hashes, and this AFF has none. "
            "`fsmount verify` checks the hashes of the whole image"
        )
    if EXTENSION_SEGMENT in table.named and not table.pages:
        container.format, stream = "AFM", raw_image(container, table, files[0].place)
    else:
        container.format, stream = container.format or "AFF", paged_image(container, table)
    sector = table.named.get(b"sectorsize")
    name = container.next_image_name()
    container.images.append(Image(name, stream, sector_size=sector.argument if sector else None))
    container.show_images()
    container.details = _details(table)
    _count_bad_sectors(container, container.images[0])
    container.verify = partial(verify.verify, container, table)


def _count_bad_sectors(container: Container, image: Image) -> None:
    """Only their number is stored, so each counts as a range."""
    count = container.details.get("badsectors")
    if isinstance(count, int) and count:
        size = min(count * (image.sector_size or 512), image.stream.size)
        image.shares[Nature.UNREADABLE] = Share(count, size)
        message = (
            f"{image.name}: {count:,} sectors ({size:,} bytes) were unreadable, "
            "and hold the imager's marker or zeros"
        )
        container.doubts.add(Kind.NOT_ACQUIRED, message, count)


def _find_files(container: Container, sources: list[Place]) -> list[Place]:
    """The file itself, or every member of the AFD that it is or belongs to."""
    folders = set()
    for source in sources:
        real = source.real()
        if source.is_folder():
            folders.add(real)
        elif _is_named_afd(real.parent) and _AFD_MEMBER.fullmatch(real.name):
            folders.add(real.parent)
        elif len(sources) == 1:
            return sources
        else:
            raise OpenError(f"{source} is an AFF image of its own. Give one image at a time")
    if len(folders) > 1:
        raise OpenError("the sources belong to different AFD folders")
    folder = folders.pop()
    names = afd_members(folder)
    numbers = sorted({int(m[1]) for name in names if (m := _AFD_MEMBER.fullmatch(name))})
    for before, number in zip([-1, *numbers], numbers, strict=False):
        if number > before + 1:
            message = f"the member file_{before + 1:03}.aff of {folder} is missing"
            container.doubts.add(Kind.MISSING_DATA, message, number - before - 1)
    container.format = "AFD"
    return [folder.inside(name) for name in names]


def _details(table: SegmentTable) -> dict[str, Detail]:
    details: dict[str, Detail] = {}
    for name, segment in table.named.items():
        if _NOT_METADATA.fullmatch(name) or verify.PAGE_HASH.fullmatch(name):
            continue
        try:
            data = table.data(segment) if segment.length <= _LONGEST_SHOWN else None
        except DamageError:
            data = None
        if data is None:
            details[decode(name)] = f"({segment.length:,} bytes, not shown)"
        else:
            details[decode(name)] = _value(name, segment.argument, data)
    return details


def _value(name: bytes, argument: int, data: bytes) -> Detail:
    if name in _QUADS:
        number = quad(data)
        return int.from_bytes(data[:8], "big") if number is None else number
    if not data:
        return argument if argument or name in _IN_ARGUMENT else ""
    text = data.rstrip(b"\0\r\n")
    return data.hex() if name in _BINARY or 0 in text else decode(text)
