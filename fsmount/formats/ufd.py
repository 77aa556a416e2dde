"""The `.ufd` file that UFED writes beside an archive: INI text with the archive's SHA-256."""

from __future__ import annotations

from dataclasses import dataclass

from fsmount import limits
from fsmount.errors import OpenError
from fsmount.streams.places import Place, Siblings
from fsmount.text import decode_saved

_MARKS = ("ufdver", "[deviceinfo]", "[dumps]", "[sha256]")


def is_sidecar(head: bytes) -> bool:
    text = decode_saved(head).lower()
    return "\0" not in text and any(line.strip().startswith(_MARKS) for line in text.splitlines())


@dataclass
class Sidecar:
    place: Place
    sections: dict[str, dict[str, str]]

    @classmethod
    def load(cls, place: Place) -> Sidecar:
        file = place.open()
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
        return cls(place, sections)

    @classmethod
    def beside(cls, archive: Place) -> Sidecar | None:
        real = archive.real()
        found = Siblings(real.parent).find(f"{real.stem}.ufd")
        return None if found is None or found.real() == real else cls.load(found)

    def section(self, wanted: str) -> dict[str, str]:
        return next((s for name, s in self.sections.items() if name.lower() == wanted.lower()), {})

    def archive(self) -> Place:
        """The archive that this file describes."""
        real = self.place.real()
        named = [*self.section("Dumps").values(), *self.section("SHA256")]
        names = [_relative(name) for name in named if name.lower().endswith((".zip", ".clbx"))]
        stem, siblings = real.stem, Siblings(real.parent)
        for name in [*names, f"{stem}.zip", f"{stem}.clbx"]:
            if found := siblings.find(name):
                return found
        raise OpenError(f"its archive, {names[0] if names else f'{stem}.zip'}, is not beside it")

    def stored_sha256(self, archive: Place) -> str | None:
        hashes = self.section("SHA256")
        wanted = archive.real().name.lower()
        for name, digest in hashes.items():
            if _relative(name).rpartition("/")[2].lower() == wanted:
                return digest
        # The two files may have been renamed together.
        archives = [digest for name, digest in hashes.items() if name.lower().endswith(".zip")]
        return archives[0] if len(archives) == 1 else None


def _relative(name: str) -> str:
    return name.strip('"').replace("\\", "/")
