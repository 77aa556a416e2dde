"""Read AFF, AFF4 and CLBX forensic evidence, with or without mounting it.

with fsmount.open("phone.zip") as evidence:
    for entry in evidence.walk():
        print(entry.path, entry.size)
"""

from typing import TYPE_CHECKING, Any

from fsmount.errors import DamageError, Error, NoContentError, OpenError, PasswordError
from fsmount.version import __version__

if TYPE_CHECKING:
    from fsmount.library import Entry, Evidence, open

__all__ = [
    "DamageError",
    "Entry",
    "Error",
    "Evidence",
    "NoContentError",
    "OpenError",
    "PasswordError",
    "__version__",
    "open",
]


def __getattr__(name: str) -> Any:
    # The readers load on first use, so that `fsmount --help` does not wait for them.
    if name in __all__:
        from fsmount import library

        return getattr(library, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
