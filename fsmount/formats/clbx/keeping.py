"""What the index of a CLBX holds beside its tree."""

from __future__ import annotations

from fsmount.evidence.container import Container
from fsmount.formats.zip.archive import ZipArchive
from fsmount.formats.zip.members import ZipOrigin
from fsmount.index.file import Values
from fsmount.tree.metadata import Origin


def kept(container: Container) -> Values:
    count = sum(isinstance(origin, ZipOrigin) for origin in container.tree.origins)
    return {"reader": "clbx", "clbx.origins": count}


def restore(_: Container, archive: ZipArchive, values: Values) -> list[Origin]:
    return [ZipOrigin(archive)] * int(values["clbx.origins"])
