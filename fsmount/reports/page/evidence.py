"""The parts of the page that say what the evidence is."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

from fsmount.errors import OpenError
from fsmount.evidence.container import Container
from fsmount.reports.info import Json, partition_content, partition_insides
from fsmount.reports.labels import exact_size, labelled, rounded_size
from fsmount.reports.page.markup import Html, code, facts, grid, joined, note, tag
from fsmount.reports.page.picture import Lane, lanes, picture
from fsmount.reports.verify import Verdict, Verification

# What says whose evidence it is, and so belongs on the first page. Writers differ in their keys.
_HEADLINES = {
    "Case": "case (name|number|id)",
    "Evidence number": "evidence (number|id)",
    "Recorded examiner": "examiner( name)?|acquisition technician",
    "Device": "(disk|device) (make|manufacturer|model)|vendor|model",
    "Serial number": "(disk |device )?serial( number)?",
}
_DIGITS = re.compile("[0-9a-fA-F]{32,}")
_LONGEST_HEADLINE = 200


def overview(container: Container, described: Json) -> Iterator[tuple[str, str]]:
    yield "Source", described["source"]
    words = [described["format"], *["encrypted"] * described["encrypted"]]
    words += [f"{len(container.parts):,} files"] * (len(container.parts) > 1)
    with suppress(OpenError):  # a folder has no size
        total = sum(container.place_of(part).open().size for part in container.parts)
        words.append(exact_size(total, ","))
    yield "Format", ", ".join(words)
    if any(described["entries"].values()):
        yield "Content", "files: {files:,}; folders: {folders:,}".format(**described["entries"])
    details = [*(image["metadata"] for image in described["images"]), described["metadata"]]
    pairs = [pair for each in details for _, group in _groups("", each) for pair in group]
    for name, pattern in _HEADLINES.items():
        found = (text for key, text in pairs if text and re.fullmatch(pattern, key.lower()))
        if (text := ", ".join(dict.fromkeys(found))) and len(text) <= _LONGEST_HEADLINE:
            yield name, text


def layouts(result: Verification, described: Json) -> Iterator[Html]:
    for image, shown in zip(result.container.images, described["images"], strict=True):
        found = lanes(image, result.findings.checks)
        words = [exact_size(image.stream.size, ",")]
        words += [f"{image.sector_size}-byte sectors"] * bool(image.sector_size)
        words += [f"{image.partition_table} partition table"] * bool(image.partition_table)
        yield tag(
            "div",
            tag("h2", f"Layout of {image.name}"),
            tag("p", f"{shown['kind'].capitalize()} image, {', '.join(words)}."),
            picture(image, found, result.verdict is Verdict.FAILED),
            style="group",
        )
        if "partitions" in shown:
            headings = ("Partition", "First byte", "Last byte", "Size", "Content")
            yield grid(headings, map(_partition, shown["partitions"]), "numbers")
        for lane in found:
            if lane.count:
                yield from _ranges(lane, shown.get("partitions", []))


def _partition(partition: Json) -> list[str]:
    content = [partition_content(partition), note(partition["description"])]
    content += [note("  " * depth + text) for depth, text in partition_insides(partition)]
    start, size = partition["offset"], partition["size"]
    return [partition["name"], *_extent(start, start + size), joined(content)]


def _extent(start: int, end: int) -> list[str]:
    return [f"{start:,}", f"{end - 1:,}", rounded_size(end - start)]


def _ranges(lane: Lane, partitions: list[Json]) -> Iterator[Html]:
    def lies_in(start: int, end: int) -> str:
        touched = (p for p in partitions if start < p["offset"] + p["size"] and p["offset"] < end)
        return ", ".join(p["name"] for p in touched) or "no partition"

    count = f"{lane.count:,} range{'s' * (lane.count > 1)}"
    yield tag("h3", f"{lane.label}: {count}, {exact_size(lane.bytes, ',')}")
    yield tag("p", lane.meaning, style="note lead")
    rows = (
        [str(number), *_extent(*span), lies_in(*span)] for number, span in enumerate(lane.ranges, 1)
    )
    yield grid(("Range", "First byte", "Last byte", "Size", "Lies in"), rows, "numbers")
    if rest := lane.count - len(lane.ranges):
        yield tag("p", f"{rest:,} more are drawn above, and not listed.", style="note")


def recorded(container: Container, described: Json) -> Iterator[Html]:
    found = [g for image in described["images"] for g in _groups(image["name"], image["metadata"])]
    found += _groups("", described["metadata"])
    if container.parts != [container.source]:
        found.append(("Files read", [(str(n), p) for n, p in enumerate(container.parts, 1)]))
    if found:
        yield tag("h2", "Appendix: metadata recorded in the evidence")
    for title, pairs in found:
        table = facts((key, code(t) if _DIGITS.fullmatch(t) else t) for key, t in pairs)
        yield joined([tag("h3", title) if title else "", table])


def _groups(title: str, details: Json) -> Iterator[tuple[str, list[tuple[str, str]]]]:
    """Nested details as a flat run of titled groups."""
    pairs = list(labelled(details))
    if own := [(name, value) for name, value in pairs if isinstance(value, str)]:
        yield title, own
    totals, seen = Counter(name for name, _ in pairs), Counter[str]()
    for name, value in pairs:
        if isinstance(value, dict):
            seen[name] += 1
            own_title = name + f" ({seen[name]} of {totals[name]})" * (totals[name] > 1)
            yield from _groups(f"{title}: {own_title}" if title else own_title, value)
