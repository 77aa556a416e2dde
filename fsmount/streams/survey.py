"""Questions about a stream that its regions answer, with no data read."""

from __future__ import annotations

from dataclasses import dataclass

from fsmount.streams.base import Nature, Stream


@dataclass
class Share:
    ranges: int = 0
    bytes: int = 0
    first: int = 0  # the offset of the first such range


def survey(stream: Stream) -> dict[Nature, Share]:
    """How much of the stream is of each nature. Neighbouring ranges count as one."""
    shares = {nature: Share() for nature in Nature}
    previous, share = None, Share()
    for start, end, nature in stream.regions(0, stream.size) if stream.size else ():
        if nature is not previous:
            previous, share = nature, shares[nature]
            if not share.ranges:
                share.first = start
            share.ranges += 1
        share.bytes += end - start
    return shares


def next_hole(stream: Stream, offset: int) -> int:
    """Only known zeros are holes. As for any file, there is one at the end."""
    regions = stream.regions(offset, stream.size)
    return next((start for start, _, nature in regions if nature is Nature.ZERO), stream.size)


def next_data(stream: Stream, offset: int) -> int | None:
    regions = stream.regions(offset, stream.size)
    return next((start for start, _, nature in regions if nature is not Nature.ZERO), None)
