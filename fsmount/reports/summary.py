"""A verification on one screen: alike checks are one line, and each mismatch is in full."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from fsmount.evidence.checks import Check, Result
from fsmount.evidence.hashing import LABELS
from fsmount.reports.expected import is_expected, origin_of
from fsmount.reports.verify import Verification, where
from fsmount.text import printable
from fsmount.version import __version__

_WIDTH, _INDENT = 80, 13
_MOST_GROUPS = 8
_PLAIN_HASHES = frozenset(LABELS.values())
_STRUCTURE = "the container's maps, indexes and lists of hashes"


@dataclass
class Group:
    result: Result
    covers: str
    reason: str
    checks: list[Check] = field(default_factory=list)

    @property
    def what(self) -> str:
        """Such as "MD5, SHA-1 block hashes"."""
        if self.covers == _STRUCTURE:
            return f"{len(self.checks):,} {'hash' if len(self.checks) == 1 else 'hashes'}"
        names = [name.split(" ") for name in dict.fromkeys(check.name for check in self.checks)]
        if all(name[0] in _PLAIN_HASHES and name[1:] == names[0][1:] for name in names):
            return " ".join([", ".join(name[0] for name in names), *names[0][1:]])
        return ", ".join(map(" ".join, names))

    @property
    def of_what(self) -> str:
        subjects = len({check.subject for check in self.checks})
        if subjects == 1 or self.covers == _STRUCTURE:
            return self.covers
        if self.covers == "the file":
            return f"{subjects:,} files"
        return f"{self.covers}, for each of {subjects:,}"


def groups(checks: Iterable[Check]) -> list[Group]:
    """Of all but the mismatches: matches first, and of them the paperwork's."""
    found: dict[tuple[bool, bool, str, str], Group] = {}
    for check in checks:
        if check.result is not Result.MISMATCH:
            is_own = check.stored is not None and not is_expected(check)
            covers = _STRUCTURE if is_own and check.name not in _PLAIN_HASHES else check.covers
            key = (check.result is not Result.MATCH, not is_expected(check), covers, check.reason)
            found.setdefault(key, Group(check.result, covers, check.reason)).checks.append(check)
    return [found[key] for key in sorted(found, key=lambda key: key[:2])]


def digests(result: Verification) -> Iterator[tuple[str, dict[str, str], str]]:
    """Each image or archive, with its digests by label, or why it has none."""
    for image in result.findings.images:
        yield image.subject, {LABELS[a]: d for a, d in image.digests.items()}, image.reason
    if not result.container.images:
        for name in (result.container.place_of(path).name for path in result.container.parts):
            of_file = {
                label: check.computed
                for check in result.findings.checks
                if check.subject == name and check.computed
                if (label := check.name.rpartition(" ")[2]) in _PLAIN_HASHES
            }
            if of_file:
                yield name, of_file, ""


def summary(result: Verification) -> str:
    return "".join(printable(line) + "\n" for line in _lines(result))


def _lines(result: Verification) -> Iterator[str]:
    container, checks = result.container, result.findings.checks
    yield f"{container.source} ({container.format}), fsmount {__version__}"
    if found := groups(checks):
        yield ""
    for group in found[:_MOST_GROUPS]:
        text = f"{group.what}: {group.of_what}" + f" ({group.reason})" * bool(group.reason)
        yield from _wrapped(group.result.value, text)
    if rest := sum(len(group.checks) for group in found[_MOST_GROUPS:]):
        yield f"and {rest:,} more checks, none of them a mismatch; --all lists them"
    for subject, computed, reason in digests(result):
        yield ""
        yield f"Digests of {subject} as it reads now:" + f" none; {reason}" * bool(reason)
        yield from (f"  {label:8} {digest}" for label, digest in computed.items())
    for check in checks:
        if check.result is Result.MISMATCH:
            yield from _mismatch(check)
    yield ""
    yield ": ".join(result.conclusion())


def _wrapped(label: str, text: str) -> list[str]:
    return textwrap.wrap(
        printable(text),
        _WIDTH,
        initial_indent=label.ljust(_INDENT),
        subsequent_indent=" " * _INDENT,
        break_long_words=False,
        break_on_hyphens=False,
    )


def _mismatch(check: Check) -> Iterator[str]:
    yield ""
    yield f"MISMATCH: {where(check)}"
    yield f"  {check.name}, covering {check.covers}" + f": {check.reason}" * bool(check.reason)
    if check.stored is not None:
        yield f"  {origin_of(check):8}  {check.stored}"
        yield f"  computed  {check.computed or 'none'}"
