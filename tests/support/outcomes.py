"""What comes of evidence that may be damaged, with no process started."""

from contextlib import closing

import fsmount
from fsmount.opening import open_container
from fsmount.options import Options
from fsmount.reports.verify import Verification


def verified(path, **options):
    """What `verify --json` prints."""
    with closing(open_container([str(path)], Options(**options))) as container:
        return Verification(container).as_json()


def contents(evidence):
    """The bytes of each file, or as text why it cannot be read."""
    found = {}
    for entry in evidence.walk():
        if entry.is_file():
            try:
                found[entry.path[1:]] = evidence.open(entry.path).read()
            except fsmount.Error as error:
                found[entry.path[1:]] = str(error)
    return found


def outcome(path, **options):
    """The `contents`, and the warnings by kind."""
    with fsmount.open(path, **options) as evidence:
        return contents(evidence), dict(line.split(": ", 1) for line in evidence.warnings)


def readable(found):
    return {name: data for name, data in found.items() if isinstance(data, bytes)}


def lost_pages(path, expected, page_size, **options):
    """Those of the one image that give an error, and no byte. The others must be right."""
    lost = []
    with fsmount.open(path, **options) as evidence:
        [entry] = (entry for entry in evidence.walk() if entry.is_file())
        assert entry.size == len(expected)
        file = evidence.open(entry.path)
        for start in range(0, len(expected), page_size):
            file.seek(start)
            try:
                first = file.read(1)
            except fsmount.DamageError:
                lost.append(start // page_size)
            else:
                assert first + file.read(page_size - 1) == expected[start : start + page_size]
    return lost
