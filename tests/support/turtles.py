"""The triples of a Turtle, by our parser and by rdflib."""

import logging

import rdflib

from fsmount.formats.aff4 import turtle
from fsmount.formats.aff4.dialects import NAMESPACES, PROPERTY_NAMES
from fsmount.progress import Progress

rdflib.NORMALIZE_LITERALS = False
logging.getLogger("rdflib").setLevel(logging.ERROR)


def name_of(predicate):
    if predicate == rdflib.RDF.type:
        return turtle.TYPE
    names = (predicate[len(space) :] for space in NAMESPACES if predicate.startswith(space))
    name = next(names, str(predicate))
    return PROPERTY_NAMES.get(name, name)


def text_of(term):
    """Half a surrogate pair is for us the three bytes that UTF-8 would give it."""
    joined = term.encode("utf-16", "surrogatepass").decode("utf-16", "surrogatepass")
    return joined.encode("utf-8", "surrogatepass").decode("utf-8", "surrogateescape")


def theirs(document):
    triples = set()
    for subject, predicate, term in rdflib.Graph().parse(data=document, format="turtle"):
        name, value = name_of(predicate), text_of(term)
        if isinstance(term, rdflib.Literal) and (name == "hash" or name.endswith("Hash")):
            value = f"{(term.datatype or 'string').rpartition('#')[2].lower()} {value}"
        triples.add((text_of(subject), name, value))
    return triples


def ours(document):
    return {
        (subject, name, value)
        for subject, facts in turtle.parse(document, "", Progress()).items()
        for name, held in facts.items()
        for value in ([held] if isinstance(held, str) else held)
    }
