"""Short cuts through the library, for tests that need no mount."""

import fsmount


def read_files(*sources, **options):
    with fsmount.open(*sources, **options) as evidence:
        present = (e for e in evidence.walk() if e.is_file() and e.state != "metadata-only")
        return {entry.path[1:]: evidence.open(entry.path).read() for entry in present}


def read_image(*sources, **options):
    [data] = read_files(*sources, **options).values()
    return data


def entries(*sources, **options):
    with fsmount.open(*sources, **options) as evidence:
        return {entry.path: entry for entry in evidence.walk()}
