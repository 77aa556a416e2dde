"""Every error that fsmount raises on purpose."""

from __future__ import annotations


class Error(Exception):
    """The base of all fsmount errors. The message names the cause."""


class UsageError(Error):
    """An argument or option makes no sense."""


class OpenError(Error):
    """The evidence cannot be opened."""


class PasswordError(OpenError):
    """The password or key is missing or wrong."""


class WrongPasswordError(PasswordError):
    """A password was given, and does not unlock the evidence."""


class LimitError(OpenError):
    """The evidence declares a size or count far beyond anything real."""


class MountError(Error):
    """The system refused to mount or unmount."""


class NoContentError(Error):
    """The file was recorded, but its content was not acquired."""


class DamageError(Error):
    """Bytes `start` up to `end` of what was read are missing or do not decode."""

    def __init__(self, reason: str, start: int = 0, end: int = 0) -> None:
        super().__init__(reason)
        self.start = start
        self.end = end


class UnsupportedError(DamageError):
    """The bytes may be sound, but are encoded in a way that we cannot undo."""


class SourceError(DamageError):
    """The medium under the evidence failed. Unlike other damage, this may pass."""


def moved(damage: DamageError, start: int, end: int) -> DamageError:
    """The same damage, as the layer above sees it."""
    return type(damage)(str(damage), start, end)


def within(what: str, damage: DamageError) -> DamageError:
    """The same damage, with the name of what it is in. It holds no traceback, so may be kept."""
    return type(damage)(f"{what}: {damage}", damage.start, damage.end)


def add_damage(found: list[DamageError], damage: DamageError) -> None:
    """Add it to a list in order. A medium fails a sector at a time, and a run is one fault."""
    if found and found[-1].end == damage.start and str(found[-1]) == str(damage):
        damage = moved(damage, found.pop().start, damage.end)
    found.append(damage.with_traceback(None))
