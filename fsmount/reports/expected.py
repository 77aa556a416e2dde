"""Compares evidence with the hashes on its paperwork."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from fsmount.evidence.checks import UNREADABLE, Check, Findings, Result
from fsmount.evidence.container import Container
from fsmount.evidence.hashing import ALGORITHMS, LABELS, Tap, new_hash
from fsmount.streams.base import Stream

_PREFIX = "expected "
_WHOLE_IMAGE, _WHOLE_FILE = "the whole image", "the whole file of evidence"


class Expectation(NamedTuple):
    algorithm: str
    digest: str


class _Candidate(NamedTuple):
    """Something that the paperwork's hash may be of."""

    subject: str
    covers: str
    digests: dict[str, str]
    reason: str = ""  # why there are none
    is_all: bool = True  # of the evidence, rather than one image or part of several


def parse_expectation(text: str) -> Expectation:
    """As it is copied from a log: in either case, and perhaps in groups. Raises ValueError."""
    match = re.fullmatch(r"\s*([\w -]+?)\s*[:=](.*)", text, re.DOTALL)
    algorithm = re.sub("[-_ ]", "", match[1]).lower() if match else ""
    if not match or algorithm not in ALGORITHMS:
        raise ValueError(f"write {text} as ALGORITHM:HEX, with one of {', '.join(ALGORITHMS)}")
    digest = re.sub(r"[-:\s]", "", match[2]).lower().removeprefix("0x")
    digits = 2 * new_hash(algorithm).digest_size
    if not re.fullmatch(f"[0-9a-f]{{{digits}}}", digest):
        raise ValueError(f"{LABELS[algorithm]} has {digits} hex digits, and {digest!r} does not")
    return Expectation(algorithm, digest)


def is_expected(check: Check) -> bool:
    return check.name.startswith(_PREFIX)


def origin_of(check: Check) -> str:
    """The word for the value that a check compared with."""
    return "expected" if is_expected(check) else "stored"


def compare_expected(
    container: Container, findings: Findings, expected: Sequence[Expectation]
) -> list[Check]:
    """Paperwork gives the hash of an image, or of the file that holds it. Either will do.

    What was asked for and cannot be confirmed is a mismatch, whatever the reason.
    """
    checks: dict[Expectation, Check] = {}
    unmatched = list(dict.fromkeys(expected))
    candidates = _candidates(container, findings, unmatched)
    while unmatched and (candidate := next(candidates, None)):
        for each in unmatched[:]:
            check = _check(each, candidate)
            if check.result is Result.MATCH:
                unmatched.remove(each)
            if check.result is Result.MATCH or each not in checks:
                checks[each] = check
    nothing = _Candidate(container.source, _WHOLE_FILE, {}, "it is a folder, which has no hash")
    return [checks.get(each) or _check(each, nothing) for each in dict.fromkeys(expected)]


def _check(expectation: Expectation, candidate: _Candidate) -> Check:
    computed = candidate.digests.get(expectation.algorithm)
    return Check(
        Result.MATCH if computed == expectation.digest else Result.MISMATCH,
        candidate.subject,
        _PREFIX + LABELS[expectation.algorithm],
        candidate.covers,
        reason="" if computed else candidate.reason,
        stored=expectation.digest,
        computed=computed,
        conclusive=candidate.is_all,
    )


def _candidates(
    container: Container, findings: Findings, unmatched: list[Expectation]
) -> Iterator[_Candidate]:
    """Each is read only if some hash is still `unmatched` by then, and is not known already."""
    images = {image.name: image for image in container.images}
    read = {each.subject: each for each in findings.images}
    for name, image in images.items():
        digests = _known(findings, name) | (read[name].digests if name in read else {})
        reason = read[name].reason if name in read else ""
        if not reason and (wanted := {each.algorithm for each in unmatched} - digests.keys()):
            digests |= hash_stream(container, name, image.stream, wanted)
        yield _Candidate(name, _WHOLE_IMAGE, digests, reason or UNREADABLE, len(images) == 1)
    # Evimetry's logs give the hash of an image's block hashes and map.
    for check in findings.checks:
        if check.subject in images and check.result is Result.MATCH and check.computed:
            named = {a: check.computed for a in ALGORITHMS if check.name.endswith(f"({LABELS[a]})")}
            yield _Candidate(check.subject, check.covers, named, is_all=len(images) == 1)
    for path in container.parts:
        place = container.place_of(path)
        if place.is_folder():
            continue
        digests = _known(findings, place.name)
        if wanted := {each.algorithm for each in unmatched} - digests.keys():
            digests |= hash_stream(container, place.name, place.open(), wanted)
        yield _Candidate(place.name, _WHOLE_FILE, digests, UNREADABLE, len(container.parts) == 1)


def _known(findings: Findings, subject: str) -> dict[str, str]:
    """The plain digests that were computed for the stored hashes."""
    algorithms = {label: name for name, label in LABELS.items()}
    return {
        algorithms[check.name]: check.computed
        for check in findings.checks
        if check.subject == subject and check.name in algorithms and check.computed
    }


def hash_stream(
    container: Container, name: str, stream: Stream, algorithms: Collection[str]
) -> dict[str, str]:
    """Empty if part of it cannot be read."""
    container.progress.begin(f"Hashing {name}", stream.size)
    tap = Tap(stream, algorithms, progress=container.progress)
    tap.drain()
    return {name: digest for name in algorithms if (digest := tap.hexdigest(name))}
