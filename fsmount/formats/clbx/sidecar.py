"""The `.ufd` file that UFED writes beside an archive: INI text with the archive's SHA-256."""

from __future__ import annotations

import os
from dataclasses import dataclass

from fsmount import limits
from fsmount.errors import OpenError
from fsmount.evidence.container import Container
from fsmount.formats.folders import Siblings
from fsmount.text import decode_saved

_MARKS = ("ufdver", "[deviceinfo]", "[dumps]", "[sha256]")


def is_sidecar(head: bytes) -> bool:
    text = decode_saved(head).lower()
    return "\0" not in text and any(line.strip().startswith(_MARKS) for line in text.splitlines())


@dataclass
class Sidecar:
    path: str
    sections: dict[str, dict[str, str]]

    @classmethod
    def load(cls, container: Container, path: str) -> Sidecar:
        file = container.files.open(path)
        text = decode_saved(bytes(file.read(0, limits.NOTE_SIZE.check(file.size))))
        # By hand: configparser rejects stray lines, and would lose the hash along with them.
        sections: dict[str, dict[str, str]] = {}
        section: dict[str, str] = {}
        for line in map(str.strip, text.splitlines()):
            if line.startswith("[") and line.endswith("]"):
                section = sections.setdefault(line[1:-1].strip(), {})
            elif "=" in line and not line.startswith(";"):
                name, _, value = line.partition("=")
                section[name.strip()] = value.strip()
        return cls(file.path, sections)

    @classmethod
    def beside(cls, container: Container, archive: str) -> Sidecar | None:
        folder, name = os.path.split(os.path.realpath(archive))
        path = Siblings(folder).find(os.path.splitext(name)[0] + ".ufd")
        if path is None or os.path.realpath(path) == os.path.realpath(archive):
            return None
        return cls.load(container, path)

    def section(self, wanted: str) -> dict[str, str]:
        return next((s for name, s in self.sections.items() if name.lower() == wanted.lower()), {})

    def archive(self) -> str:
        """The path of the archive that this file describes."""
        folder, own_name = os.path.split(os.path.realpath(self.path))
        named = [*self.section("Dumps").values(), *self.section("SHA256")]
        names = [_relative(name) for name in named if name.lower().endswith((".zip", ".clbx"))]
        stem = os.path.splitext(own_name)[0]
        siblings = Siblings(folder)
        for name in [*names, f"{stem}.zip", f"{stem}.clbx"]:
            if path := siblings.find(name):
                return path
        raise OpenError(f"its archive, {names[0] if names else f'{stem}.zip'}, is not beside it")

    def stored_sha256(self, archive: str) -> str | None:
        hashes = self.section("SHA256")
        wanted = os.path.basename(os.path.realpath(archive)).lower()
        for name, digest in hashes.items():
            if os.path.basename(_relative(name)).lower() == wanted:
                return digest
        # The two files may have been renamed together.
        archives = [digest for name, digest in hashes.items() if name.lower().endswith(".zip")]
        return archives[0] if len(archives) == 1 else None


def _relative(name: str) -> str:
    return name.strip('"').replace("\\", "/")
