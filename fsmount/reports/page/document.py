"""The page as a whole: the verdict and its grounds, a place to sign, and then the details."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import suppress
from importlib import resources

from fsmount.errors import OpenError
from fsmount.evidence.checks import UNREADABLE, Check, Result
from fsmount.evidence.container import Container
from fsmount.opening import list_partitions
from fsmount.reports import info
from fsmount.reports.expected import hash_stream, origin_of
from fsmount.reports.page import evidence
from fsmount.reports.page.markup import Html, code, facts, grid, joined, note, tag
from fsmount.reports.summary import digests, groups
from fsmount.reports.times import SECOND, iso_time
from fsmount.reports.verify import Verdict, Verification, where
from fsmount.streams.base import Nature
from fsmount.version import __version__

_TITLE = "Evidence verification report"
# Should any markup get through after all, the browser still runs and loads nothing.
_HEAD = (
    '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
    '<meta http-equiv="Content-Security-Policy" '
    "content=\"default-src 'none'; style-src 'unsafe-inline'\">\n"
    '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
)
_MEANINGS = {
    Verdict.PASSED: "The evidence was read, and agrees with every hash that was compared.",
    Verdict.FAILED: "The evidence is damaged, or differs from a hash that was recorded for it. "
    "Each finding is under Mismatches.",
    Verdict.NO_HASH: "It was read with no error, but has no hash of its content to compare "
    "with. This is neither a pass nor a failure.",
}
# A logical image has a check for each file, and a page is for people.
_MOST_LISTED = 300
_CHECKSUMS = ("CRC-32", "Adler-32")
_FILLED = (Nature.UNREADABLE, Nature.UNKNOWN)


def page(result: Verification, started: int) -> str:
    container = result.container
    digest_part = list(_digests(result))
    list_partitions(container)
    described = info.describe(container)
    name, when = container.place.name, _moment(started)
    body = [
        tag("h1", _TITLE),
        tag("p", name, style="subject"),
        _verdict(result),
        tag("h2", "Evidence and examination"),
        facts(
            [
                *evidence.overview(container, described),
                ("Verified with", f"fsmount {__version__}"),
                ("Started", when),
                ("Finished", _moment(time.time_ns())),
            ]
        ),
        *digest_part,
        *evidence.layouts(result, described),
        *_mismatches(result),
        *_checked(result),
        *_warnings(described["warnings"]),
        _signature(f"{name} was verified on {when}. The result is {result.conclusion()[0]}."),
        tag(
            "div", *evidence.recorded(container, described), *_each_check(result), style="appendix"
        ),
    ]
    style = resources.files(__package__).joinpath("style.css").read_text("utf-8")
    footer = "".join(_in_css(c) for c in f"{name[:60]}, verified {when}")
    style = style.replace("var(--footer)", f'"{footer}"')
    title = tag("title", f"{_TITLE}: {name}")
    lines = "\n".join(body)
    return f"{_HEAD}{title}\n<style>\n{style}</style>\n</head>\n<body>\n{lines}\n</body>\n</html>\n"


def _in_css(character: str) -> str:
    is_plain = character.isascii() and (character.isalnum() or character in " .,:-_")
    return character if is_plain else f"\\{ord(character if character.isprintable() else '?'):x} "


def _moment(nanoseconds: int) -> str:
    return iso_time(nanoseconds - nanoseconds % SECOND).replace("T", " ").replace("Z", " UTC")


def _verdict(result: Verification) -> Html:
    word, why = result.conclusion()
    meaning = _MEANINGS[result.verdict]
    matches = [check for check in result.findings.checks if check.result is Result.MATCH]
    if result.verdict is Verdict.PASSED and all(check.name in _CHECKSUMS for check in matches):
        meaning += " It has only checksums: they show accidents, not tampering."
    if result.container.doubts.tallies():
        meaning += " See also Warnings."
    style = f"verdict {result.verdict.name.lower().replace('_', '-')}"
    text = tag("p", f"{why[0].upper()}{why[1:]}. {meaning}")
    return tag("div", tag("strong", word), text, style=style)


def _digests(result: Verification) -> Iterator[Html]:
    images = {image.name: image for image in result.container.images}
    found = list(digests(result))
    if not any(computed for _, computed, _ in found):
        found += _file_digests(result.container)
    for subject, computed, reason in found:
        yield tag("h2", f"Digests of {subject}")
        if not computed:
            yield tag("p", f"None could be computed: {reason}.")
            continue
        yield facts((label, code(digest)) for label, digest in computed.items())
        what = "the image that the evidence holds" if subject in images else "the file"
        text = f"Computed in this run from {what}, as it reads now."
        if subject in images and any(images[subject].shares[each].ranges for each in _FILLED):
            text += " Ranges that were not acquired count as the format's own filler."
        yield tag("p", text, style="note")


def _file_digests(container: Container) -> Iterator[tuple[str, dict[str, str], str]]:
    """It costs a second read, but without a digest the page would fit any file of that name."""
    for place in map(container.place_of, container.parts):
        with suppress(OpenError):  # a folder has none
            digest = hash_stream(container, place.name, place.open(), ["sha256"]).get("sha256")
            yield place.name, {"SHA-256": digest} if digest else {}, UNREADABLE


def _mismatches(result: Verification) -> Iterator[Html]:
    if found := [check for check in result.findings.checks if check.result is Result.MISMATCH]:
        yield tag("h2", "Mismatches")
        yield _table_of(found)


def _checked(result: Verification) -> Iterator[Html]:
    found = groups(result.findings.checks)
    if found or not result.findings.checks:
        yield tag("h2", "Other checks" if result.verdict is Verdict.FAILED else "Checks")
    if found:
        rows = ((_result(g.result), g.what, joined([g.of_what, note(g.reason)])) for g in found)
        yield grid(("Result", "Hash", "What it covers"), rows, "checks")
    elif not result.findings.checks:
        yield tag("p", "The evidence stores no hash.")


def _each_check(result: Verification) -> Iterator[Html]:
    checks = [check for check in result.findings.checks if check.result is not Result.MISMATCH]
    if checks:
        others = "other " * (result.verdict is Verdict.FAILED)
        yield tag("h2", f"Appendix: each {others}check")
        yield _table_of(checks[:_MOST_LISTED])
    if len(checks) > _MOST_LISTED:
        rest = len(checks) - _MOST_LISTED
        yield tag("p", f"{rest:,} more are counted above. fsmount verify --all lists them.")


def _table_of(checks: list[Check]) -> Html:
    rows = ((_result(check.result), check.name, _details(check)) for check in checks)
    return grid(("Result", "Check", "Details"), rows, "checks")


def _details(check: Check) -> Html:
    parts = [
        tag("div", where(check)),
        note(f"Covers {check.covers}" + f": {check.reason}" * bool(check.reason)),
    ]
    if check.result is Result.MATCH and check.stored:
        parts.append(code(check.stored))
    elif check.stored is not None:
        parts += [note(origin_of(check).capitalize()), code(check.stored)]
        parts += [note("Computed"), code(check.computed or "none")]
    return joined(parts)


def _result(result: Result) -> Html:
    return tag("span", result.value.capitalize(), style=f"result {result.value.replace(' ', '-')}")


def _warnings(warnings: info.Json) -> Iterator[Html]:
    yield tag("h2", "Warnings")
    rows = [
        (kind, f"{tally['count']:,}", joined(tag("div", each) for each in tally["examples"]))
        for kind, tally in warnings.items()
    ]
    yield (
        grid(("Kind", "Count", "The first of them"), rows, "warnings")
        if rows
        else tag("p", "None.")
    )


def _signature(statement: str) -> Html:
    """It repeats the result, as a printer may put it on a sheet of its own."""
    lines = (tag("div", word) for word in ("Name", "Signature", "Date"))
    parts = (tag("h2", "Examiner"), tag("p", statement), tag("div", *lines, style="signature"))
    return tag("div", *parts, style="group")
