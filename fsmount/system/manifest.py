"""Writes files and keeps a list of them, so that exactly those can be removed."""

from __future__ import annotations

import hashlib
import json
import logging
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

from fsmount.errors import MountError
from fsmount.system.files import FOLDERS, File
from fsmount.text import encode

_MANIFEST = "usr/local/share/fsmount/installed.json"

log = logging.getLogger("fsmount")
# Is told what was done to each file, such as "wrote".
Report = Callable[[str, Path], None]


@dataclass
class _Manifest:
    """Later releases must be able to read this. Paths are from the root."""

    version: int = 1
    files: dict[str, str] = field(default_factory=dict)  # each with its SHA-256
    folders: list[str] = field(default_factory=list)  # those that were not there before

    @classmethod
    def load(cls, root: str) -> _Manifest:
        path = Path(root, _MANIFEST)
        try:
            return cls(**json.loads(path.read_bytes())) if path.exists() else cls()
        except (ValueError, TypeError):
            raise MountError(f"{path}, the list of installed files, is damaged") from None

    def is_ours(self, root: str, name: str) -> bool:
        path = Path(root, name)
        return (
            path.is_file()
            and not path.is_symlink()
            and _digest(path.read_bytes()) == self.files.get(name)
        )

    def make_folder(self, root: str, folder: Path) -> None:
        for each in (*reversed(folder.parents), folder):
            if not Path(root, each).exists():
                Path(root, each).mkdir()
                Path(root, each).chmod(0o755)
                self.folders.append(str(each))


def write_all(root: str, files: list[File], report: Report) -> None:
    manifest = _Manifest.load(root)
    for file in files:
        path = Path(root, file.path)
        if os.path.lexists(path) and not manifest.is_ours(root, file.path):
            raise MountError(f"{path} is not as fsmount wrote it, and would be lost. Move it away")
    try:
        os.makedirs(root, exist_ok=True)
        manifest.make_folder(root, Path(_MANIFEST).parent)
        try:
            for folder in FOLDERS:
                manifest.make_folder(root, Path(folder))
            for file in files:
                manifest.make_folder(root, Path(file.path).parent)
                _write(Path(root, file.path), encode(file.text), file.mode, report)
                manifest.files[file.path] = _digest(encode(file.text))
        finally:
            _write(
                Path(root, _MANIFEST),
                json.dumps(asdict(manifest), indent=2).encode(),
                0o644,
                report,
            )
    except PermissionError as error:
        raise MountError(f"cannot write {error.filename}. Run this as root") from None


def remove_all(root: str, report: Report) -> None:
    if not Path(root, _MANIFEST).exists():
        log.info("nothing is installed under %s", root)
        return
    manifest = _Manifest.load(root)
    for name in (*manifest.files, _MANIFEST):
        path = Path(root, name)
        if name == _MANIFEST or manifest.is_ours(root, name):
            try:
                path.unlink()
            except PermissionError:
                raise MountError(f"cannot remove {path}. Run this as root") from None
            report("removed", path)
        elif os.path.lexists(path):
            log.warning("%s was changed after it was installed, and is left in place", path)
    for folder in sorted(manifest.folders, reverse=True):
        with suppress(OSError):  # it holds somebody else's files by now
            Path(root, folder).rmdir()


def _write(path: Path, data: bytes, mode: int, report: Report) -> None:
    path.write_bytes(data)
    path.chmod(mode)
    report("wrote", path)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
