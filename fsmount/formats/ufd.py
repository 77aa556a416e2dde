"""The `.ufd` file that UFED writes beside an archive: INI text with the archive's SHA-256."""

from __future__ import annotations

import re
from dataclasses import dataclass

from fsmount import limits
from fsmount.doubts import Kind
from fsmount.errors import DamageError, OpenError
from fsmount.evidence.checks import Findings
from fsmount.evidence.container import Container
from fsmount.streams.places import Place, Siblings
from fsmount.text import decode_windows

_MARKS = ("ufdver", "[deviceinfo]", "[dumps]", "[sha256]")
_SHA256 = re.compile("[0-9A-Fa-f]{64}")
_SECRET = re.compile("pass|secret|token|unlock|pin(?![a-z])", re.IGNORECASE)
_ARCHIVES = (".zip", ".clbx")
_WHOLE = "the whole archive"


def is_sidecar(head: bytes) -> bool:
    text = decode_windows(head).lower().rstrip("\0")
    return "\0" not in text and any(line.strip().startswith(_MARKS) for line in text.splitlines())


@dataclass
class Sidecar:
    place: Place
    sections: dict[str, dict[str, str]]

    @classmethod
    def load(cls, place: Place) -> Sidecar:
        file = place.open()
        text = decode_windows(bytes(file.read(0, limits.NOTE_SIZE.check(file.size))))
        # By hand: configparser rejects stray lines, and would lose the hash along with them.
        sections: dict[str, dict[str, str]] = {}
        section: dict[str, str] = {}
        for line in map(str.strip, text.rstrip("\0").splitlines()):
            if line.startswith("[") and line.endswith("]"):
                section = sections.setdefault(line[1:-1].strip(), {})
            elif "=" in line and not line.startswith(";"):
                name, _, value = line.partition("=")
                section[name.strip()] = value.strip()
        return cls(place, sections)

    def section(self, wanted: str) -> dict[str, str]:
        return next((s for name, s in self.sections.items() if name.lower() == wanted.lower()), {})

    def archive(self) -> Place:
        """The archive that this file describes."""
        real = self.place.real()
        names = [name for name in self._files() if name.lower().endswith(_ARCHIVES)]
        stem, siblings = real.stem, Siblings(real.parent)
        for name in [*names, f"{stem}.zip", f"{stem}.clbx"]:
            if found := siblings.find(name):
                return found
        raise OpenError(f"its archive, {names[0] if names else f'{stem}.zip'}, is not beside it")

    def names(self, archive: Place) -> bool:
        return any(self._means(name, archive) for name in self._files())

    def stored_sha256(self, archive: Place) -> str | None:
        """None also if what stands in its place is no hash, such as an error message."""
        hashes = {_relative(name): value for name, value in self.section("SHA256").items()}
        values = [value for name, value in hashes.items() if self._means(name, archive)]
        others = [name for name in hashes if name.lower().endswith(_ARCHIVES)]
        # The two files may have been renamed together.
        if not values and len(others) == 1 and not self._beside(others[0]):
            values = [hashes[others[0]]]
        return next(filter(_SHA256.fullmatch, map(_unquoted, values)), None)

    def _files(self) -> list[str]:
        return [*map(_relative, [*self.section("Dumps").values(), *self.section("SHA256")])]

    def _means(self, name: str, archive: Place) -> bool:
        real = archive.real()
        if name.rpartition("/")[2].lower() not in (archive.name.lower(), real.name.lower()):
            return False
        return self._beside(name) in (None, real)  # not its namesake in another folder

    def _beside(self, name: str) -> Place | None:
        if "\0" in name or name.startswith("/") or ".." in name.split("/"):
            return None
        place = self.place.parent.child(name)
        return place.real() if place.exists() else None


class Sidecars:
    """The `.ufd` files of one archive. What the first says goes into `info`."""

    def __init__(self, container: Container, archive: Place, named: Sidecar | None) -> None:
        self._archive = archive
        self.found = [named] if named else []
        # Why each cannot be read, and whether its name makes it this archive's.
        self._unusable: dict[Place, tuple[str, bool]] = {}
        for spelling in dict.fromkeys([archive.real(), archive]):
            self._search(spelling)
        for reason, _ in self._unusable.values():
            container.doubts.add(Kind.NOT_VERIFIED, f"a .ufd beside it is not used: {reason}")
        if self.found:
            container.details["ufd"] = {
                title: {n: "(not shown)" if _SECRET.search(n) else v for n, v in s.items()}
                for title, s in self.found[0].sections.items()
            }
        self._hashes = [
            (each.place.name, digest)
            for each in self.found
            if (digest := each.stored_sha256(archive))
        ]

    @property
    def has_hash(self) -> bool:
        return bool(self._hashes)

    def _search(self, archive: Place) -> None:
        siblings, own = Siblings(archive.parent), f"{archive.stem}.ufd"
        listed = [name for name in siblings.names if name.lower().endswith(".ufd")]
        for name in sorted(listed or [own], key=lambda name: name.lower() != own.lower()):
            place, is_own = archive.parent.child(name), name.lower() == own.lower()
            seen = [self._archive.real(), *(each.place.real() for each in self.found)]
            if place.real() in seen or not place.exists() or place.is_folder():
                continue
            try:
                sidecar = Sidecar.load(archive.parent.inside(name))
            except (OpenError, DamageError) as error:
                self._unusable.setdefault(place.real(), (str(error), is_own))
            else:
                if is_own and not sidecar.sections:
                    self._unusable.setdefault(place.real(), (f"{name} is empty or corrupt", False))
                    continue
                self.found += [sidecar] * (is_own or sidecar.names(self._archive))

    def check(self, findings: Findings, computed: str | None) -> None:
        """Compare the archive's SHA-256, which is needed only if there `has_hash`."""
        name = self._archive.name
        for source, stored in self._hashes:
            findings.compare(name, "SHA-256", f"{_WHOLE}, as {source} records it", stored, computed)
        for reason, is_own in self._unusable.values():
            report = findings.fault if is_own else findings.skip
            report(name, "SHA-256", _WHOLE, f"a .ufd beside it cannot be read: {reason}")
        if not self._hashes and not self._unusable:
            reason = "there is no .ufd file beside it"
            reason = "its .ufd has no hash for it" if self.found else reason
            findings.skip(name, "SHA-256", _WHOLE, reason)
        if any(each.section("Hash") for each in self.found):
            findings.skip(name, "HMAC", "the .ufd file", "it needs the vendor's key")


def _unquoted(text: str) -> str:
    return text.strip("\"' \t")


def _relative(name: str) -> str:
    return name.strip('"').replace("\\", "/")
