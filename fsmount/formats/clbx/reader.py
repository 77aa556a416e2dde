"""Opens a CLBX archive."""

from __future__ import annotations

import re
from functools import partial

from fsmount.errors import OpenError
from fsmount.evidence.container import Container
from fsmount.formats.clbx import keeping, layout, table
from fsmount.formats.clbx.join import Members, VolumeJoin
from fsmount.formats.ufd import Sidecar, Sidecars
from fsmount.formats.zip.archive import ZipArchive
from fsmount.formats.zip.checking import check_archive
from fsmount.formats.zip.members import show_extras
from fsmount.text import decode
from fsmount.tree.builder import TreeBuilder


def read(
    container: Container, archive: ZipArchive, landmarks: layout.Landmarks, sidecar: Sidecar | None
) -> None:
    if container.options.verify:
        raise OpenError(
            "-o verify needs a hash for each block, and a CLBX has none. "
            "`fsmount verify` checks its CRCs and the SHA-256 in its .ufd"
        )
    container.format = "CLBX"
    container.parts.append(archive.path)
    if version := layout.read_version(archive, landmarks.top, container.doubts):
        container.details["version"] = version
    volumes = _build_tree(container, archive, landmarks)
    container.details["volumes"] = [
        {"folder": decode(volume.folder), "mount_point": decode(volume.mount_point)}
        for volume in volumes
    ]
    sidecars = Sidecars(container, archive.place, sidecar)
    archive.keep = partial(keeping.kept, container)
    container.verify = lambda findings: sidecars.check(
        findings, check_archive(container, archive, findings, sidecars.has_hash)
    )


def _build_tree(
    container: Container, archive: ZipArchive, landmarks: layout.Landmarks
) -> list[layout.Volume]:
    top = landmarks.top
    builder = TreeBuilder(container.tree, container.doubts)
    members = Members(archive)
    join = partial(VolumeJoin, container, archive, members, builder)
    volumes = [
        layout.volume_of(archive, top, each, container.doubts) for each in landmarks.suffixes
    ]
    joins = {volume.folder: join(volume) for volume in volumes}
    for each in joins.values():
        if each.volume.table is not None:
            each.add_records(table.records(container, archive, each.volume.table))
    in_volume = re.compile(re.escape(top) + rb"filesystem([^/]*)/")
    unrecorded: dict[bytes, list[tuple[bytes, int]]] = {}
    extras = []
    for name, index in members.rest():
        if match := in_volume.match(name):
            if match[0] not in joins:
                joins[match[0]] = join(layout.volume_of(archive, top, match[1], container.doubts))
            unrecorded.setdefault(match[0], []).append((name, index))
        elif name != top:
            extras.append((name.removeprefix(top), index))
    for folder, left in unrecorded.items():
        joins[folder].add_unrecorded(left)
    builder.finish()
    archive.by_name.clear()  # an emptied dict keeps its table
    show_extras(container, archive, extras)
    return [each.volume for each in joins.values()]
