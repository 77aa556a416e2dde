"""Shows a raw image as it is, with its pieces joined."""

from __future__ import annotations

from collections import Counter
from functools import partial

from fsmount.doubts import Kind
from fsmount.errors import OpenError
from fsmount.evidence.checks import Findings
from fsmount.evidence.container import Container, Image
from fsmount.evidence.hashing import IMAGE_DIGESTS, Tap
from fsmount.streams.base import Missing, Stream
from fsmount.streams.mapped import Extents, MappedStream
from fsmount.streams.places import Source


def join(pieces: list[Source]) -> Stream:
    if len(pieces) == 1:
        return pieces[0]
    extents = Extents()
    for number, piece in enumerate(pieces):
        if piece.size:
            extents.append(extents.end, piece.size, 0, number)
    joined = MappedStream(extents.end, extents, pieces, Missing(0, "the pieces leave no gap"))
    joined.plain = all(piece.plain for piece in pieces)
    return joined


def read(container: Container, pieces: list[Source], image: Stream) -> None:
    if container.options.verify:
        raise OpenError("-o verify needs stored hashes, and a raw image has none")
    container.format = "raw" if len(pieces) == 1 else "split raw"
    container.parts += [piece.path for piece in pieces]
    _warn_of_odd_sizes(container, pieces)
    container.images.append(Image(container.next_image_name(), image))
    container.show_images()
    container.verify = partial(_verify, container)


def warn_if_short(container: Container, pieces: list[Source], image: Stream, needed: int) -> None:
    """Nothing else marks the end. It is no proof of damage, as the imager may have stopped so."""
    if image.size < needed:
        message = (
            f"the image has {image.size:,} bytes, and the disk in it needs {needed:,}. "
            f"{pieces[-1].place.name} may be cut short, or the pieces after it missing"
        )
        container.doubts.add(Kind.SIZE_DIFFERS, message)


def _warn_of_odd_sizes(container: Container, pieces: list[Source]) -> None:
    if len(pieces) < 2:
        return
    # A piece is more often cut than grown, so of two sizes equally common the larger is usual.
    counts = Counter(piece.size for piece in pieces[:-1])
    usual = max(counts, key=lambda size: (counts[size], size))
    for piece in pieces:
        if piece.size > usual or (piece.size < usual and piece is not pieces[-1]):
            message = (
                f"the piece {piece.place.name} has {piece.size:,} bytes, where {usual:,} is usual. "
                "If a piece was cut or does not belong, all that follows it is out of place"
            )
            container.doubts.add(Kind.SIZE_DIFFERS, message)


def _verify(container: Container, findings: Findings) -> None:
    [image] = container.images
    container.progress.begin(f"Hashing {image.name}", image.stream.size)
    tap = Tap(image.stream, IMAGE_DIGESTS, progress=container.progress)
    tap.drain()
    findings.image_read(image.name, tap)
