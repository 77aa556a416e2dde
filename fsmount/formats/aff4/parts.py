"""Finds the other parts of a striped or split set, and refuses a set that lacks one."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator

from fsmount.doubts import Doubts
from fsmount.errors import Error, OpenError
from fsmount.evidence.container import Container
from fsmount.formats.aff4.volumes import DESCRIPTION, FolderVolume, Volume, ZipVolume
from fsmount.formats.aff4.volumeset import VolumeSet
from fsmount.formats.zip.archive import ZipArchive
from fsmount.formats.zip.directory import locate
from fsmount.formats.zip.records import LOCAL_MAGIC
from fsmount.streams.gather import read_around
from fsmount.streams.places import Place, Siblings, Source

_SPLIT_NAME = re.compile(r"(.+)\.A([0-9]{2,6})", re.IGNORECASE | re.DOTALL)
_STRIPE_NAME = re.compile(r"(.*_)([0-9]{1,4})(\.\w+)", re.DOTALL)
_ADVICE = "Put it beside the others, or name it as a further source"


def assemble(container: Container, first: Volume, further: list[Place]) -> VolumeSet:
    volumes = {first.place.real(): first}
    split = _split_parts([first.place, *further])
    for place in [*further, *split.values()]:
        if place.real() not in volumes:
            volumes[place.real()] = _open_part(container, place)
    in_order = dict.fromkeys([*(split[n].real() for n in sorted(split)), *volumes])
    volume_set = VolumeSet(container)
    for place in in_order:
        if all(volumes[place].uri != held.uri for held in volume_set.volumes):
            volume_set.add(volumes[place])
    _check_split_numbers(split, len(volume_set.volumes))
    _add_stripes(container, volume_set)
    _check_split_end(volume_set, split)
    if further and len(volume_set.volumes) > 1:
        _check_related(volume_set, split)
    return volume_set


def _open_part(container: Container, place: Place) -> Volume:
    try:
        if place.is_folder():
            return FolderVolume(place)
        return ZipVolume(ZipArchive(place.open(), place, container))
    except Error as error:
        raise OpenError(f"its part {place} cannot be read: {error}") from None


def _split_parts(places: list[Place]) -> dict[int, Place]:
    """c-aff4's `x.aff4`, `x.aff4.A01`... by number. Only their names link them."""
    found: dict[int, Place] = {}
    for place in places:
        folder, name = place.parent, place.name
        own = _SPLIT_NAME.fullmatch(name)
        stem = (own[1] if own else name).lower()
        siblings = Siblings(folder).names
        later = {
            int(match[2]): folder.child(match[0])
            for match in map(_SPLIT_NAME.fullmatch, siblings)
            if match and match[1].lower() == stem
        }
        if own:
            firsts = sorted((n for n in siblings if n.lower() == stem), key=own[1].__ne__)
            later[int(own[2])] = place
            if firsts:
                later[0] = folder.child(firsts[0])
        elif later or any(_SPLIT_NAME.fullmatch(each.name) for each in places):
            later[0] = place
        found = later | found
    return found


def _split_name(split: dict[int, Place], number: int) -> str:
    name = next(iter(split.values())).name
    stem = match[1] if (match := _SPLIT_NAME.fullmatch(name)) else name
    return f"{stem}.A{number:02}" if number else stem


def _check_split_numbers(split: dict[int, Place], volume_count: int) -> None:
    # A part that was renamed and then given as a source fills a gap.
    if split and max(split) >= volume_count:
        absent = next(number for number in range(max(split)) if number not in split)
        raise OpenError(f"its part {_split_name(split, absent)} is missing. {_ADVICE}")


def _check_split_end(volume_set: VolumeSet, split: dict[int, Place]) -> None:
    """Until the last part, a split stream claims to be empty."""
    for subject in volume_set.streams_and_maps():
        if subject.stream_dialect and not subject.number("size"):
            bevy = volume_set.find(f"{subject.uri}/00000000")
            if bevy and bevy.size:
                split = split or {0: volume_set.volumes[0].place}
                name = _split_name(split, max(split) + 1)
                raise OpenError(f"it is split, and its part {name} is missing. {_ADVICE}")


def _absent_volumes(volume_set: VolumeSet) -> set[str]:
    held = {volume.uri for volume in volume_set.volumes}
    return {
        uri
        for subject in volume_set.streams_and_maps()
        for uri in subject.values("stored")
        if uri.startswith("aff4://")
        and uri not in held
        and not volume_set.find(subject.uri + ("/map" if subject.map_dialect else "/00000000"))
    }


def _add_stripes(container: Container, volume_set: VolumeSet) -> None:
    """A stripe names its siblings only by their volume URIs."""
    neighbours = _neighbours(container, [volume.place for volume in volume_set.volumes])
    seen: dict[str, Place] = {}
    while absent := _absent_volumes(volume_set):
        while absent.isdisjoint(seen):
            volume = next(neighbours, None)
            if volume is None:
                likely = _likely_stripe(volume_set.volumes[0].place)
                raise OpenError(f"its part with volume {min(absent)}{likely} is missing. {_ADVICE}")
            seen.setdefault(volume.uri, volume.place)
        volume_set.add(_open_part(container, seen[min(absent.intersection(seen))]))


def _neighbours(container: Container, places: list[Place]) -> Iterator[Volume]:
    """The other AFF4 volumes in the same folders, the likeliest first."""
    for folder in dict.fromkeys(place.parent for place in places):
        names = Siblings(folder).names
        for name in sorted(names, key=lambda n: not n.lower().endswith((".aff4", ".af4"))):
            place = folder.child(name)
            if place not in places and place.is_file():
                try:
                    file = place.open()
                    if _may_be_volume(file):
                        # What is wrong with a stranger says nothing of this evidence.
                        yield ZipVolume(ZipArchive(file, place, container, Doubts()))
                except Error:
                    continue  # whatever it is, it is not the part we want


def _may_be_volume(file: Source) -> bool:
    head, _ = read_around(file, 0, min(file.size, 4096))
    if head.startswith(LOCAL_MAGIC) and DESCRIPTION in head:
        return True
    end = locate(file)
    return end is not None and end.comment.startswith(b"aff4://")


def _likely_stripe(place: Place) -> str:
    match = _STRIPE_NAME.fullmatch(place.name)
    if not match:
        return ""
    width = len(match[2]) if match[2].startswith("0") or len(match[2]) > 2 else 1
    names = (f"{match[1]}{number:0{width}}{match[3]}" for number in range(1, 1000))
    name = next((name for name in names if not place.parent.child(name).exists()), place.name)
    return f" (perhaps {name})"


def _check_related(volume_set: VolumeSet, split: dict[int, Place]) -> None:
    """Parts of one set speak of some subject in common. Anything else is a slip of the hand."""
    by_name = set(split.values())
    mentions = Counter(uri for subjects in volume_set.subjects.values() for uri in subjects)
    for volume, subjects in volume_set.subjects.items():
        if volume.place not in by_name and all(mentions[uri] == 1 for uri in subjects):
            raise OpenError(f"{volume.path} and the other sources are not parts of one set")
