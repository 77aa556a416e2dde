"""What evidence is and holds: as JSON, and from that JSON for people."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from fsmount.evidence.container import Container, Image
from fsmount.streams.base import Nature
from fsmount.text import printable
from fsmount.tree.tree import ROOT
from fsmount.version import __version__

Json = dict[str, Any]

_ABSENT = (Nature.UNREADABLE, Nature.UNKNOWN, Nature.MISSING)
_LONGEST_VALUE = 300


def to_json(document: Json) -> str:
    """ASCII only, so that nothing in it can drive a terminal."""
    return json.dumps(document, indent=2) + "\n"


def describe(container: Container) -> Json:
    return {
        "fsmount_version": __version__,
        "source": container.source,
        "format": container.format,
        "parts": container.parts,
        "encrypted": container.encrypted,
        "images": [_describe_image(image) for image in container.images],
        "entries": _count_entries(container),
        "metadata": container.details,
        "warnings": warnings(container),
    }


def warnings(container: Container) -> Json:
    return {kind.value: asdict(tally) for kind, tally in container.doubts.tallies().items()}


def _describe_image(image: Image) -> Json:
    described: Json = {
        "name": image.name,
        "kind": "memory" if image.is_memory else "disk",
        "size": image.stream.size,
        "sector_size": image.sector_size,
        "ranges": {
            nature.value: {
                "count": image.shares[nature].ranges,
                "bytes": image.shares[nature].bytes,
            }
            for nature in (Nature.ZERO, *_ABSENT)
        },
        "metadata": image.details,
    }
    if image.partitions:
        described["partition_table"] = image.partition_table
        described["partitions"] = [asdict(partition) for partition in image.partitions]
    return described


def _count_entries(container: Container) -> Json:
    """Of the container itself. The files inside a disk image are not known until they are read."""
    tree = container.tree
    files = folders = 0
    stack = [ROOT]
    while stack:
        for node in tree.children(stack.pop()).values():
            if node not in tree.folders:
                files += node not in tree.allocated
            elif tree.parents[node] != ROOT or not tree.origin(node).file_system:
                folders += 1
                stack.append(node)
    return {"files": files, "folders": folders}


def for_people(info: Json) -> str:
    return "".join(printable(line) + "\n" for line in _lines(info))


def _lines(info: Json) -> Iterator[str]:
    summary = {
        "Source": info["source"],
        "Format": info["format"] + ", encrypted" * info["encrypted"],
    }
    if len(info["parts"]) > 1:
        summary["Parts"] = f"{len(info['parts'])} files"
    if any(info["entries"].values()):
        summary["Entries"] = "{files:,} files, {folders:,} folders".format(**info["entries"])
    yield from _pairs(summary, "")
    for image in info["images"]:
        yield ""
        yield f"{image['kind'].capitalize()} image {image['name']}"
        facts = {"size": _size(image["size"])}
        for nature in _ABSENT:
            share = image["ranges"][nature.value]
            facts[f"{nature.value} ranges"] = (
                f"{share['count']:,}, of {_size(share['bytes'])}" if share["count"] else "0"
            )
        yield from _pairs(image["metadata"] | facts, "  ")
        if "partitions" in image:
            yield ""
            yield f"Partitions ({image['partition_table'] or 'no table'})"
            for p in image["partitions"]:
                what = f"{p['file_system'] or 'unknown content'}  [{p['description']}]"
                yield f"  {p['name']}  at byte {p['offset']}  {_size(p['size'])}  {what}"
    if info["metadata"]:
        yield ""
        yield "Metadata"
        yield from _pairs(info["metadata"], "  ")
    if info["warnings"]:
        yield ""
        yield "Warnings"
    for kind, tally in info["warnings"].items():
        yield f"  {kind}: {tally['count']:,}"
        yield from (f"    {example}" for example in tally["examples"])


def _pairs(values: Json, indent: str) -> Iterator[str]:
    width = min(28, max(map(len, values), default=0))
    for name, value in values.items():
        groups = value if isinstance(value, list) else [value]
        if any(isinstance(group, dict) for group in groups):
            for group in groups:
                yield f"{indent}{name}"
                yield from _pairs(group, indent + "  ")
        else:
            text = ", ".join(map(str, groups))
            if len(text) > _LONGEST_VALUE:
                text = f"{text[:_LONGEST_VALUE]}... (--json has all of it)"
            yield f"{indent}{name:{width}}  {text}"


def _size(count: int) -> str:
    power = min(6, max(0, count.bit_length() - 1) // 10)
    rounded = f" ({count / 1024**power:.1f} {' KMGTPE'[power]}iB)" if power else ""
    return f"{count} bytes{rounded}"
