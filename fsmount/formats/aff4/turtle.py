"""Parses Turtle as AFF4 writers mean it. The parser sees bytes only, and never opens anything."""

from __future__ import annotations

import re
import sys
from typing import Any

import pyoxigraph

from fsmount import limits
from fsmount.errors import OpenError
from fsmount.formats.aff4.dialects import NAMESPACES, PROPERTY_NAMES
from fsmount.progress import Progress
from fsmount.text import decode, encode

TYPE = "@type"
_RDF_TYPE = "http://www.w3.org/1999/02/22-rdf-syntax-ns#type"
# One line of the directives that open a document; group 1 is the IRI of a base.
_HEADER_LINE = re.compile(
    rb"\s*(?:@?base\s*<([^>]*)>\s*\.?|@?prefix[^<]{0,256}<[^>]*>\s*\.?|#[^\r\n]*)", re.IGNORECASE
)
_SCHEME = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*:")
# The parser wants Unicode, so bytes that are not UTF-8 pass through it as private characters.
_DISGUISE = {0xDC00 + byte: 0x10FF00 + byte for byte in range(0x80, 0x100)}
_UNDISGUISE = {private: stray for stray, private in _DISGUISE.items()}
_SURROGATE = re.compile(rb"\\(?:u|U0000)[dD][89a-fA-F]")
# An escaped backslash is matched too, so that what follows it is not taken for an escape.
_ESCAPE = re.compile(rb"\\\\|((?:\\(?:u|U0000)[dD][89a-fA-F][0-9a-fA-F]{2})+)")
_PROGRESS_STEP = 4096

# A subject's values by name. Nearly all are single, and a list for each would double the memory.
Facts = dict[str, str | list[str]]


def add_fact(facts: Facts, name: str, value: str) -> None:
    held = facts.setdefault(name, value)
    if isinstance(held, list):
        held.append(value)
    elif held != value:
        facts[name] = [held, value]


def parse(document: bytes, base: str, progress: Progress) -> dict[str, Facts]:
    """Each subject's facts. A hash's value is its datatype, a space, its digest."""
    document, base = _take_base(document.removeprefix(b"\xef\xbb\xbf").rstrip(b"\0"), base)
    limits.TURTLE_NESTING.check(document.count(b"<<("))  # the parser recurses on these
    disguised = not document.isascii() and not _is_utf8(document)
    if disguised:
        document = encode(decode(document).translate(_DISGUISE))
    if _SURROGATE.search(document):
        document, disguised = _ESCAPE.sub(_without_surrogates, document), True
    progress.begin("Reading information.turtle", None, in_bytes=False)
    try:
        return _collect(document, base, disguised, progress)
    except SyntaxError as error:
        raise OpenError(f"its information.turtle does not parse: {error.msg[:200]}") from None
    except MemoryError:
        raise OpenError("its information.turtle holds a name or value that is too long") from None
    except AttributeError:
        raise OpenError("its information.turtle nests triples, which no AFF4 writer does") from None


def _collect(document: bytes, base: str, disguised: bool, progress: Progress) -> dict[str, Facts]:
    def resolve(iri: str) -> str:
        if not iri or iri[0] in "/#":
            return base + iri
        return iri if _SCHEME.match(iri) else f"{base}/{iri}"

    facts: dict[str, Facts] = {}
    known: Facts = {}
    names: dict[Any, tuple[str, bool]] = {}
    room = limits.TURTLE_GROWTH.most * len(document) + limits.MIB
    current, subjects = None, 0
    quad: Any
    for quad in pyoxigraph.parse(document, pyoxigraph.RdfFormat.TURTLE, lenient=True):
        predicate, term = quad.predicate, quad.object
        if current is None or quad.subject != current:
            current = quad.subject
            uri = resolve(current.value)
            known = facts.setdefault(uri.translate(_UNDISGUISE) if disguised else uri, {})
            room -= len(uri)
            subjects += 1
            if not subjects % _PROGRESS_STEP:
                progress.advance(_PROGRESS_STEP)
        try:
            name, is_hash = names[predicate]
        except KeyError:
            name = _local_name(predicate.value)
            name, is_hash = names[predicate] = name, name == "hash" or name.endswith("Hash")
            room -= len(predicate.value)
        value = term.value
        if name is TYPE:
            value = sys.intern(value)
        elif type(term) is not pyoxigraph.Literal:
            value = resolve(value)
        elif is_hash:
            value = f"{term.datatype.value.rpartition('#')[2].lower()} {value}"
        if disguised:
            value = value.translate(_UNDISGUISE)
        if known.setdefault(name, value) is not value:
            add_fact(known, name, value)
        room -= len(value)
        if room < 0:
            limits.TURTLE_GROWTH.check(limits.TURTLE_GROWTH.most + 1)
    return facts


def _without_surrogates(match: re.Match[bytes]) -> bytes:
    """A pair is its character. Half of one, as NTFS allows, is the bytes UTF-8 would give it."""
    if not match[1]:
        return match[0]
    units = b"".join(bytes.fromhex(each[-4:].decode()) for each in match[1].split(b"\\")[1:])
    text = units.decode("utf-16-be", "surrogatepass")
    return decode(text.encode("utf-8", "surrogatepass")).translate(_DISGUISE).encode()


def _take_base(document: bytes, base: str) -> tuple[bytes, str]:
    """Cut out `@base`, as the parser would tidy paths that AFF4 takes as opaque names."""
    position = 0
    while match := _HEADER_LINE.match(document, position):
        if match[1] is not None:
            return document[:position] + document[match.end() :], decode(match[1]).rstrip("/")
        position = match.end()
    return document, base


def _is_utf8(document: bytes) -> bool:
    try:
        document.decode()
    except UnicodeDecodeError:
        return False
    return True


def _local_name(predicate: str) -> str:
    if predicate == _RDF_TYPE:
        return TYPE
    for namespace in NAMESPACES:
        if predicate.startswith(namespace):
            name = predicate[len(namespace) :]
            return PROPERTY_NAMES.get(name, name)
    return predicate
