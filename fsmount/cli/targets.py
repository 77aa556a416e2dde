"""A TARGET that turned out to be no folder of a live mount."""

from __future__ import annotations

import os

from fsmount.cli.mount_options import ParsedOptions
from fsmount.cli.opening import open_evidence
from fsmount.errors import OpenError, PasswordError
from fsmount.evidence.container import Container
from fsmount.mount.table import mount_holding
from fsmount.progress import Progress


def open_target(target: str, parsed: ParsedOptions, progress: Progress) -> Container:
    """A file in a live mount may be evidence itself. If not, the user meant the mount."""
    try:
        return open_evidence([target], parsed, progress)
    except OpenError as error:
        path = os.path.realpath(target)
        mounted = mount_holding(path)
        if isinstance(error, PasswordError) or not (mounted and mounted.is_ours):
            raise
        if not os.path.exists(path):
            raise
        raise OpenError(
            f"{error}. It is a file in a live mount: give its folder, {os.path.dirname(path)}, "
            f"or the mount's source, {mounted.source}"
        ) from None
