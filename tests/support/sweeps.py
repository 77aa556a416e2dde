"""Hurts a small disk in every place, and holds what fsmount then shows against the sound one.

A disk is given as bytes. Keywords are those of `Options`.
"""

import random
import stat
from contextlib import closing
from typing import NamedTuple

from fsmount.disks.reader import add_partitions
from fsmount.doubts import INCOMPLETE_LISTING
from fsmount.errors import DamageError, Error, OpenError, SourceError
from fsmount.evidence.container import Container, Image
from fsmount.options import Options
from fsmount.progress import Progress
from fsmount.streams.base import Stream
from fsmount.tree.inodes import OWN_INOS, number_inodes
from fsmount.tree.metadata import State
from fsmount.tree.tree import ROOT

PAGE = 4096


class Medium(Stream):
    """Fails from `start` up to `end`, and notes the pages that are read."""

    def __init__(self, data, start=0, end=0, error=DamageError):
        self.data, self.size = memoryview(data), len(data)
        self.start, self.end, self.error = start, end, error
        self.pages = set()

    def read_into(self, offset, buffer):
        stop = offset + len(buffer)
        self.pages.update(range(offset // PAGE, -(-stop // PAGE)))
        is_hit = offset < self.end and self.start < stop
        good = max(0, self.start - offset) if is_hit else len(buffer)
        buffer[:good] = self.data[offset : offset + good]
        if is_hit:
            raise self.error("it is hurt", self.start, self.end)


def opened(stream, **options):
    """A container with that disk in it, as `browse` opens it."""
    container = Container("disk", Options(browse=True, **options), Progress())
    container.images.append(Image("disk.raw", stream))
    container.show_images()
    number_inodes(container.tree, container.doubts, OWN_INOS)
    add_partitions(container)
    return closing(container)


class Seen(NamedTuple):
    metadata: tuple
    xattrs: dict
    content: bytes | None  # None for an error


def _content(tree, entry):
    try:
        if stat.S_ISLNK(entry.mode):
            return tree.link_target(entry)
        stream = tree.content(entry)
        return bytes(stream.read(0, stream.size))
    except Error:
        return None


def look(container, with_content=True):
    """Everything in its file systems, by path. A folder that gives an error has no children."""
    tree, found = container.tree, {}
    stack = [
        (b"/" + name, node) for name, node in tree.children(ROOT).items() if node in tree.folders
    ]
    while stack:
        path, node = stack.pop()
        try:
            stack += [(path + b"/" + name, child) for name, child in tree.children(node).items()]
        except SourceError:
            continue
        entry, notes = tree.metadata(node), tree.notes(node)
        # This one is a hole as long as the volume.
        is_wanted = with_content and not path.endswith(b"$Bad")
        content = _content(tree, entry) if is_wanted else None
        found[path] = Seen(entry._replace(origin=0, handle=0), notes and notes.xattrs, content)
    return found


def _assert_honest(container, sound, seen, where):
    is_warned = container.doubts.any_of(INCOMPLETE_LISTING)
    for path, (entry, xattrs, content) in seen.items():
        if path not in sound:  # a short name, say, where the long one is lost
            assert is_warned, (where, path)
            continue
        assert content in (None, sound[path].content) or entry.mode != sound[path].metadata.mode, (
            where,
            path,
        )
        if (entry, xattrs) != sound[path][:2]:
            is_renumbered = any(
                kind.value == "inode-replaced" for kind in container.doubts.tallies()
            )
            is_same = entry._replace(inode=0) == sound[path].metadata._replace(inode=0)
            assert is_warned or (is_renumbered and is_same), (where, path)
        if content is not None and entry.state == State.PRESENT and stat.S_ISREG(entry.mode):
            assert content == sound[path].content, (where, path)
    assert is_warned or seen.keys() == sound.keys(), (where, sound.keys() - seen.keys())


def sound_view(data, with_content=True, **options):
    """What it holds, and the pages that were read to find that out."""
    medium = Medium(data)
    with opened(medium, **options) as container:
        seen = look(container, with_content)
        assert not container.doubts.any_of(INCOMPLETE_LISTING), container.doubts.summary()
    assert len(seen) > 3
    return seen, sorted(medium.pages)


def _some(pages, most):
    return sorted(random.Random(1).sample(pages, min(most, len(pages))))


def lose_each_page(data, most=10_000, **options):
    """Every file is right or an error, and every lost name is warned of."""
    sound, pages = sound_view(data, **options)
    changes = 0
    for page in _some(pages, most):
        with opened(Medium(data, page * PAGE, (page + 1) * PAGE), **options) as container:
            seen = look(container)
            _assert_honest(container, sound, seen, f"page {page}")
            changes += seen != sound
    assert changes


def cut_short(data, most=24, **options):
    """Both where the container says that the rest is missing, and where the image just ends."""
    sound, pages = sound_view(data, **options)
    for end in (page * PAGE + 512 for page in _some(pages, most)):
        for medium in (Medium(data, end, len(data)), Medium(data[:end])):
            with opened(medium, **options) as container:
                seen = look(container)
                if seen or medium.end:  # too short a stub is no file system at all
                    _assert_honest(container, sound, seen, f"cut at {end}")


def fail_for_a_moment(data, most=60, **options):
    """An error then, and the truth afterwards: whether it fails from the start, or only later."""
    sound, pages = sound_view(data, **options)
    spans = [(0, len(data)), *((page * PAGE, (page + 1) * PAGE) for page in _some(pages, most))]
    for span in spans:
        for is_early in (True, False):
            medium = Medium(data, *span if is_early else (0, 0), error=SourceError)
            try:
                opening = opened(medium, **options)
            except OpenError as refusal:
                if "partitions" not in str(refusal):  # only their table is needed so early
                    raise
                continue
            with opening as container:
                medium.start, medium.end = span
                for path, seen in look(container).items():
                    assert seen.content in (None, sound[path].content), (span, path)
                medium.end = 0
                assert look(container) == sound, (span, is_early)
                assert not container.doubts.any_of(INCOMPLETE_LISTING), (span, is_early)


def wipe_each_block(data, size, spared=(), **options):
    """Zeros in a sound container: a name that is lost, or an entry that changes, is warned of.

    The blocks at the `spared` offsets are those whose loss nothing can show.
    """
    sound, pages = sound_view(data, with_content=False, **options)
    blocks = {
        at // size * size for page in pages for at in range(page * PAGE, (page + 1) * PAGE, size)
    }
    changes = 0
    for start in sorted(blocks):
        if any(data[start : start + size]) and start not in spared:
            wiped = bytearray(data)
            wiped[start : start + size] = bytes(size)
            with opened(Medium(wiped), **options) as container:
                seen = look(container, with_content=False)
                if seen:  # else it is no file system any more, and that has its own warning
                    _assert_honest(container, sound, seen, f"wiped at {start}")
                changes += seen != sound
    assert changes
