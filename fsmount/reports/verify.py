"""The verdict on evidence's stored hashes: as JSON, and for people."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from enum import Enum

from fsmount.doubts import DAMAGE
from fsmount.evidence.checks import Check, Findings, Result
from fsmount.evidence.container import Container
from fsmount.evidence.hashing import LABELS
from fsmount.reports.expected import Expectation, compare_expected, origin_of
from fsmount.reports.info import Json, warnings
from fsmount.text import byte_range, printable
from fsmount.version import __version__


class Verdict(Enum):
    PASSED = "passed"
    FAILED = "failed"
    NO_HASH = "no stored hash"


class Verification:
    def __init__(self, container: Container, expected: Sequence[Expectation] = ()) -> None:
        self.container = container
        self.findings = Findings()
        container.verify(self.findings)
        for kind, tally in container.doubts.tallies().items():
            if kind in DAMAGE:
                self.findings.fault(
                    container.source, kind.value, "the container", tally.examples[0]
                )
        self.expectations = compare_expected(container, self.findings, expected)
        self.findings.checks += self.expectations
        checks = self.findings.checks
        self._counts = Counter(check.result for check in checks)
        if self._counts[Result.MISMATCH]:
            self.verdict = Verdict.FAILED
        elif any(check.result is Result.MATCH and check.conclusive for check in checks):
            self.verdict = Verdict.PASSED
        else:
            self.verdict = Verdict.NO_HASH

    def as_json(self) -> Json:
        container = self.container
        return {
            "fsmount_version": __version__,
            "source": container.source,
            "format": container.format,
            "parts": container.parts,
            "verdict": self.verdict.value,
            "checks": [_check_json(check) for check in self.findings.checks],
            "computed": [
                {"subject": image.subject, **image.digests, "reason": image.reason or None}
                for image in self.findings.images
            ],
            "warnings": warnings(container),
        }

    def for_people(self) -> str:
        return "".join(printable(line) + "\n" for line in self._lines())

    def _lines(self) -> Iterator[str]:
        yield f"{self.container.source} ({self.container.format}), fsmount {__version__}"
        for check in self.findings.checks:
            yield _check_line(check)
        for image in self.findings.images:
            yield ""
            why_not = f" none; {image.reason}" if image.reason else ""
            yield f"Digests of {image.subject} as it reads now:{why_not}"
            yield from (f"  {LABELS[name]:8} {digest}" for name, digest in image.digests.items())
        yield ""
        yield ": ".join(self.conclusion())

    def conclusion(self) -> tuple[str, str]:
        """The verdict in capitals, and what it rests on."""
        counts = self._counts
        if self.verdict is Verdict.FAILED:
            why = f"{counts[Result.MISMATCH]:,} of {counts.total():,} checks show damage or change"
        elif self.verdict is Verdict.NO_HASH:
            why = "nothing shows that these are the bytes that were acquired"
        else:
            skipped = counts[Result.NOT_CHECKED]
            rest = f"; {skipped:,} not checked" if skipped else ""
            why = f"{counts[Result.MATCH]:,} of {counts.total():,} checks match{rest}"
        return self.verdict.value.upper(), why


def where(check: Check) -> str:
    return f"{check.subject}, {byte_range(*check.span)}" if check.span else check.subject


def _check_line(check: Check) -> str:
    line = f"{check.result.value:11}  {where(check)}: {check.name}, covering {check.covers}"
    if check.stored is not None:
        same = check.result is Result.MATCH
        both = f"{origin_of(check)} {check.stored}, computed {check.computed or 'none'}"
        line += f": {check.stored if same else both}"
    return f"{line}: {check.reason}" if check.reason else line


def _check_json(check: Check) -> Json:
    return {
        "result": check.result.value,
        "subject": check.subject,
        "hash": check.name,
        "covers": check.covers,
        "stored": check.stored,
        "computed": check.computed,
        "offset": check.span[0] if check.span else None,
        "length": check.span[1] - check.span[0] if check.span else None,
        "reason": check.reason or None,
    }
