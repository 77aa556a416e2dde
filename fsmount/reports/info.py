"""What evidence is and holds: as JSON, and from that JSON for people."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from fsmount.evidence.container import Container, Image, Partition
from fsmount.reports.labels import exact_size, labelled
from fsmount.reports.times import iso_time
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
        described["partitions"] = list(map(_describe_partition, image.partitions))
    return described


def _describe_partition(partition: Partition) -> Json:
    described = asdict(partition)
    for holder in (described, *described["volumes"]):
        for snapshot in holder["snapshots"]:
            snapshot["time"] = iso_time(snapshot["time"]) if snapshot["time"] else None
    return described


def _count_entries(container: Container) -> Json:
    """Of the container itself. The files inside a disk image are not known until they are read."""
    tree = container.tree
    files = folders = 0
    of_disks = {image.node for image in container.images if image.node in tree.allocated}
    of_disks |= tree.scaffolding | tree.roots
    of_disks |= {tree.parents[root] for root in tuple(tree.roots)}
    stack = [ROOT]
    while stack:
        for node in tree.children(stack.pop()).values():
            if node not in tree.folders:
                files += node not in of_disks and node not in tree.stream_nodes
            elif node not in of_disks:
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
        facts = {"size": exact_size(image["size"])}
        for nature in _ABSENT:
            share = image["ranges"][nature.value]
            facts[f"{nature.value}_ranges"] = (
                f"{share['count']:,}, of {exact_size(share['bytes'])}" if share["count"] else "0"
            )
        yield from _pairs(image["metadata"] | facts, "  ")
        if "partitions" in image:
            yield ""
            yield f"Partitions ({image['partition_table'] or 'no table'})"
            for p in image["partitions"]:
                what = f"{partition_content(p)}  [{p['description']}]"
                yield f"  {p['name']}  at byte {p['offset']}  {exact_size(p['size'])}  {what}"
                yield from (f"    {'  ' * depth}{text}" for depth, text in partition_insides(p))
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


def partition_content(partition: Json) -> str:
    known, encryption = partition["file_system"], partition.get("encryption")
    known = "" if encryption and known in (None, encryption) else known or "unknown content"
    return ", ".join(filter(None, [known, *_lock(partition)]))


def partition_insides(partition: Json) -> Iterator[tuple[int, str]]:
    """Its volumes and snapshots, each with its depth. An older daemon tells of neither."""
    yield from ((0, _snapshot(each)) for each in partition.get("snapshots", ()))
    for volume in partition.get("volumes", ()):
        yield 0, ", ".join([f"Volume {volume['name']}", *_lock(volume)])
        yield from ((1, _snapshot(each)) for each in volume["snapshots"])


def _lock(volume: Json) -> list[str]:
    if not volume.get("encryption"):
        return []
    return [f"encrypted ({volume['encryption']})", "locked" if volume["locked"] else "unlocked"]


def _snapshot(snapshot: Json) -> str:
    return f"Snapshot {snapshot['name']}" + f", of {snapshot['time']}" * bool(snapshot["time"])


def _pairs(values: Json, indent: str) -> Iterator[str]:
    pairs = list(labelled(values))
    width = min(30, max((len(name) for name, text in pairs if isinstance(text, str)), default=0))
    for name, text in pairs:
        if isinstance(text, dict):
            yield f"{indent}{name}"
            yield from _pairs(text, indent + "  ")
        else:
            if len(text) > _LONGEST_VALUE:
                text = f"{text[:_LONGEST_VALUE]}... (--json has all of it)"
            yield f"{indent}{name:{width}}  {text}"
