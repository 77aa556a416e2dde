"""Opens an E01, S01 or Ex01 set."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from fsmount import limits
from fsmount.doubts import Kind
from fsmount.errors import DamageError, OpenError, SourceError
from fsmount.evidence.container import Container, Detail, Image
from fsmount.formats.ewf import headers, verify
from fsmount.formats.ewf.chain import Chain
from fsmount.formats.ewf.chunks import Chunks
from fsmount.formats.ewf.disk import Span, disk_image, merged
from fsmount.formats.ewf.magic import EX01_MAGIC
from fsmount.formats.ewf.placing import Placed, place
from fsmount.formats.ewf.salvage import walk_chunks
from fsmount.formats.ewf.segment import Gap, Geometry, Segment
from fsmount.formats.ewf.tables import Table
from fsmount.streams.places import Place

# So that damage to a small image is known at once, and a large one still opens at once.
_TABLES_CHECKED_AT_OPENING = 8
_READ_ERRORS_LISTED = 1000


def read(container: Container, sources: list[Place]) -> None:
    container.progress.begin("Reading segments", None, in_bytes=False)
    chain = Chain(container, sources)
    links = list(chain.follow())
    segments = [link for link in links if isinstance(link, Segment)]
    container.parts += [segment.file.path for segment in segments]
    for segment in segments:
        _warn_of_faults(container, segment)
    geometry = _geometry(container, segments)
    container.format = (
        "Ex01" if chain.magic == EX01_MAGIC else "S01" if geometry.is_smart else "E01"
    )
    items = _tables(container, links, geometry)
    placed = place(items, geometry, container.doubts)
    size = geometry.sectors * geometry.sector_size or _infer_size(container, placed, geometry)
    chunks = Chunks(container, placed, limits.STREAM_SIZE.check(size), geometry.chunk_size)
    for number in range(min(len(placed), _TABLES_CHECKED_AT_OPENING)):
        chunks.entries(number)
    _warn_of_excess(container, chunks)
    errors = merged((first, first + n) for each in segments for first, n in each.read_errors)
    unreadable = [
        (first * geometry.sector_size, end * geometry.sector_size) for first, end in errors
    ]
    gaps = [item.reason for item in items if isinstance(item, Gap)]
    stream = disk_image(chunks, unreadable, "; ".join(gaps[:3]) or "no table lists these chunks")
    name, is_memory = container.next_image_name(), geometry.media == "memory"
    image = Image(name, stream, is_memory, geometry.sector_size, _image_details(geometry, errors))
    container.images.append(image)
    container.show_images()
    container.details = _details(segments)
    container.verify = partial(verify.verify, container, segments, chunks)


def _warn_of_faults(container: Container, segment: Segment) -> None:
    loose = {gap.reason for gap in segment.tables if isinstance(gap, Gap) and gap.loose}
    for fault in segment.faults:
        can_help = fault.message in loose and not container.options.salvage
        hint = ". -o salvage reads the chunks that have no table" * can_help
        container.doubts.add(fault.kind, fault.message + hint)


def _geometry(container: Container, segments: list[Segment]) -> Geometry:
    """Every segment may repeat it. What the first leaves 0, a later one may know."""
    known: Geometry | None = None
    for segment in segments:
        for position, stated in enumerate(segment.geometries):
            if known is None:
                known = stated
            elif known.contradicts(stated) and position == 0:
                raise OpenError(f"its segment {segment.file.path} belongs to another image")
            elif known.contradicts(stated):
                message = f"{segment.name} describes two different disks; the first is shown"
                container.doubts.add(Kind.DAMAGED_INDEX, message)
            else:
                if stated.sectors and not known.sectors:
                    message = f"the first section states no size; {segment.name} has it further on"
                    container.doubts.add(Kind.SIZE_INFERRED, message)
                known = replace(stated, **{k: value for k, value in vars(known).items() if value})
    if known is None or not known.chunk_size:
        faults = [fault.message for segment in segments for fault in segment.faults]
        cause = f" ({faults[0]})" if faults else ""
        raise OpenError(f"it is damaged: nothing in it states the size of a chunk{cause}")
    limits.CHUNK_SIZE.check(known.chunk_size)
    return known


def _tables(
    container: Container, links: list[Segment | Gap], geometry: Geometry
) -> list[Table | Gap]:
    items: list[Table | Gap] = []
    for item in (each for link in links for each in getattr(link, "tables", [link])):
        if isinstance(item, Gap) and item.loose and container.options.salvage:
            step = geometry.chunk_size
            last_size = geometry.sectors * geometry.sector_size % step or step
            found = walk_chunks(*item.loose, step, last_size, container.progress)
            message = f"{found.file.place.name}: {found.count:,} chunks were found without a table"
            container.doubts.add(Kind.SALVAGED, message)
            items.append(found)
        items.append(item)
    return items


def _infer_size(container: Container, placed: list[Placed], geometry: Geometry) -> int:
    step, count = geometry.chunk_size, placed[-1].stop if placed else 0
    size = limits.STREAM_SIZE.check(count * step)
    if count:
        [last] = Chunks(container, placed, size, step).load(count - 1, count)
        if isinstance(last, SourceError):
            raise last
        size -= 0 if isinstance(last, DamageError) else step - len(last)
    message = f"no image size is stored; its tables make {size:,} bytes, and more may be lost"
    container.doubts.add(Kind.SIZE_INFERRED, message)
    return size


def _warn_of_excess(container: Container, chunks: Chunks) -> None:
    extra = (chunks.placed[-1].stop if chunks.placed else 0) - chunks.chunk_count
    if tail := chunks.tail():
        amount = f"{len(tail):,} bytes"
    elif extra > 0:
        amount = f"{extra:,} chunks"
    else:
        return
    message = f"it stores {amount} past the stated image size, which are not shown"
    container.doubts.add(Kind.EXCESS_DATA, message)


def _image_details(geometry: Geometry, errors: list[Span]) -> dict[str, Detail]:
    details: dict[str, Detail] = {"sector_size": geometry.sector_size}
    details["chunk_size"] = geometry.chunk_size
    if geometry.media:
        details["media"] = geometry.media
    if errors:
        listed: list[Detail] = [f"{first}-{end - 1}" for first, end in errors[:_READ_ERRORS_LISTED]]
        more = len(errors) - len(listed)
        details["unreadable_sectors"] = listed + [f"and {more:,} more ranges"] * bool(more)
    return details


def _details(segments: list[Segment]) -> dict[str, Detail]:
    fields: dict[str, str] = {}
    for segment in segments:
        fields = segment.case | fields
    details: dict[str, Detail] = {**headers.describe(fields)}
    for algorithm, digest in verify.stored_hashes(segments):
        details.setdefault(algorithm, digest)
    guids = (geometry.guid for segment in segments for geometry in segment.geometries)
    if guid := next(filter(None, guids), None):
        details["set_identifier"] = guid.hex()
    return details
