"""HTML from text. A plain string is always escaped, so evidence cannot become markup."""

from __future__ import annotations

import html
from collections.abc import Iterable, Sequence

from fsmount.text import printable


class Html(str):
    """Markup that is finished."""


def joined(parts: Iterable[str]) -> Html:
    return Html("".join(p if isinstance(p, Html) else _escaped(p) for p in parts))


def _escaped(text: str) -> str:
    return html.escape(printable(text.replace("\r\n", "\n"), keep="\n\t"))


def tag(name: str, *children: str, style: str = "", **attributes: object) -> Html:
    """`style` names classes of the style sheet."""
    named = {"class": style} | {key.replace("_", "-"): value for key, value in attributes.items()}
    listed = "".join(
        f' {key}="{_escaped(str(value))}"' for key, value in named.items() if value != ""
    )
    return Html(f"<{name}{listed}>{joined(children)}</{name}>")


def facts(pairs: Iterable[tuple[str, str]]) -> Html:
    rows = (tag("tr", tag("th", name, scope="row"), tag("td", value)) for name, value in pairs)
    return tag("table", *rows, style="facts")


def grid(headings: Sequence[str], rows: Iterable[Sequence[str]], style: str = "") -> Html:
    head = tag("thead", tag("tr", *(tag("th", heading, scope="col") for heading in headings)))
    body = (tag("tr", *(tag("td", cell) for cell in row)) for row in rows)
    return tag("table", head, tag("tbody", *body), style=f"grid {style}".strip())


def code(text: str) -> Html:
    return tag("code", text)


def note(text: str) -> Html:
    return tag("div", text, style="note") if text else Html()
