"""What the index of a phone's archive holds beside its tree."""

from __future__ import annotations

from fsmount.evidence.container import Container
from fsmount.formats.phone.origin import PhoneOrigin
from fsmount.formats.zip.archive import ZipArchive
from fsmount.formats.zip.members import ZipOrigin
from fsmount.index.file import Values
from fsmount.tree.metadata import Origin


def kept(container: Container) -> Values:
    count = sum(isinstance(origin, PhoneOrigin) for origin in container.tree.origins)
    return {"reader": "phone", "phone.devices": count}


def restore(_: Container, archive: ZipArchive, values: Values) -> list[Origin]:
    """The last is that of the members which are not the device's."""
    return [*[PhoneOrigin(archive)] * int(values["phone.devices"]), ZipOrigin(archive)]
