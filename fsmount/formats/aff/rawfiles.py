"""The image of an AFM: numbered raw files beside the metadata."""

from __future__ import annotations

import os
import string
from collections.abc import Iterator

from fsmount import limits
from fsmount.doubts import Kind
from fsmount.errors import OpenError
from fsmount.evidence.container import Container
from fsmount.formats.aff.table import SegmentTable, quad
from fsmount.streams.base import Missing, Stream
from fsmount.streams.fill import ENDLESS
from fsmount.streams.mapped import Extents, MappedStream
from fsmount.streams.places import Place, Siblings

EXTENSION_SEGMENT = b"raw_image_file_extension"
_BASE_36 = string.digits + string.ascii_uppercase


def raw_image(container: Container, table: SegmentTable, place: Place) -> Stream:
    first = os.fsdecode(table.value(EXTENSION_SEGMENT) or b"")
    if not (first.isascii() and first.isalnum() and len(first) <= 16):
        raise OpenError(f"the extension of its raw files, {first!r}, is not letters and digits")
    real = place.real()
    stem, siblings = real.stem, Siblings(real.parent)
    size = table.image_size()
    pages_per_file = quad(table.value(b"pages_per_raw_image_file"))
    step = pages_per_file * table.page_size if pages_per_file and table.page_size else None
    if pages_per_file and not step:
        raise OpenError("it has no page size, so its raw files cannot be placed")
    extents, absent = Extents(), 0
    files: list[Stream] = []
    for number, extension in enumerate(_extensions(first)):
        start = number * step if step else extents.end
        if number and (pages_per_file == 0 or (size is not None and start >= size)):
            break
        found = siblings.find(f"{stem}.{extension}")
        if found is None:
            message = f"its raw file {real.parent.child(stem)}.{extension} is missing"
            if not number:
                raise OpenError(message)
            if size is not None:
                container.doubts.add(Kind.MISSING_DATA, message)
            if size is None or not step:
                break
            absent = limits.ABSENT_PIECES.check(absent + 1)
            continue
        file = found.open()
        if step and file.size > step:
            raise OpenError(f"its raw file {found} is longer than the {step:,} bytes it should be")
        container.parts.append(file.path)
        if file.size:
            extents.append(limits.STREAM_SIZE.check(start), file.size, 0, len(files))
            files.append(file)
    if size is None:
        size = extents.end
        message = f"no image size is stored; its raw files make {size:,} bytes"
        container.doubts.add(Kind.SIZE_INFERRED, message)
    elif extents.end > size:
        message = f"its raw files hold {extents.end - size:,} bytes past the stated image size"
        container.doubts.add(Kind.EXCESS_DATA, message)
    gap = Missing(ENDLESS, "the raw file is missing or short")
    return MappedStream(limits.STREAM_SIZE.check(size), extents, files, gap)


def _extensions(extension: str) -> Iterator[str]:
    """000 to 999 count in decimal; then A00, and any other start, in base 36."""
    lower_case, width = extension.islower(), len(extension)
    while len(extension) == width:
        yield extension
        if extension.isdigit() and extension.strip("9"):
            extension = f"{int(extension) + 1:0{width}}"
        elif extension.isdigit():
            extension = "A".ljust(width, "0")
        else:
            number, extension = int(extension, 36) + 1, ""
            while number or len(extension) < width:
                number, digit = divmod(number, 36)
                extension = _BASE_36[digit] + extension
            extension = extension.lower() if lower_case else extension
