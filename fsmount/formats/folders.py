"""Files that evidence names. No such name may lead out of the evidence's folder."""

from __future__ import annotations

import os

from fsmount.errors import OpenError


def inside(folder: str, name: str) -> str:
    """The path of `name` in `folder`, whether it exists or not."""
    if "\0" in name:
        raise OpenError(f"the file name {name} holds a NUL")
    path = os.path.join(folder, name)
    real_folder = os.path.realpath(folder)
    if os.path.commonpath([real_folder, os.path.realpath(path)]) != real_folder:
        raise OpenError(f"{name} leads outside {folder}, so it is not followed")
    return path


def names_in(folder: str) -> list[str]:
    try:
        return sorted(os.listdir(folder))
    except OSError as error:
        raise OpenError(f"cannot list {folder}: {error.strerror}") from None


class Siblings:
    """The files of a folder by name. Case may have changed on the way from Windows."""

    def __init__(self, folder: str) -> None:
        self.folder = folder
        try:
            self.names = names_in(folder)
        except OpenError:  # a folder that may be entered but not listed
            self.names = []
        self._by_lower_case = {name.lower(): name for name in self.names}

    def find(self, name: str) -> str | None:
        if not os.path.lexists(inside(self.folder, name)):
            if name.lower() not in self._by_lower_case:
                return None
            name = self._by_lower_case[name.lower()]
        return inside(self.folder, name)
