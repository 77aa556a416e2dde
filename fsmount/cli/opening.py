"""Opens evidence the way the options say."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from functools import cache
from typing import NoReturn

from fsmount.cli import console
from fsmount.cli.mount_options import ParsedOptions
from fsmount.cli.outputs import Protected
from fsmount.cli.passwords import find_password
from fsmount.errors import UsageError, WrongPasswordError
from fsmount.evidence.container import Container
from fsmount.mount.table import mount_at
from fsmount.opening import open_container
from fsmount.options import Options
from fsmount.progress import Progress
from fsmount.streams.memory import reuse_freed_buffers
from fsmount.streams.remote import urls
from fsmount.text import printable


def open_evidence(sources: Sequence[str], parsed: ParsedOptions, progress: Progress) -> Container:
    @cache
    def password() -> bytes | None:
        progress.clear()
        return find_password(parsed.password_file, urls.without_secrets(sources[0]))

    mounted = mount_at(urls.real(sources[0]))
    if mounted and mounted.is_ours:
        raise UsageError(f"{sources[0]} is a live mount. Give its source, {mounted.source}")
    if parsed.index:
        Protected(sources, parsed).check(parsed.index, is_folder=True)
    reuse_freed_buffers()
    options = Options(
        cache_size=parsed.cache_size,
        password=password,
        key_file=parsed.key_file,
        fill_damage=parsed.fill_damage,
        confine_symlinks=parsed.confine_symlinks,
        browse=parsed.browse,
        verify=parsed.verify,
        raw=parsed.raw,
        salvage=parsed.salvage,
        snapshots=parsed.snapshots,
        s3_role=parsed.s3_role,
        index=parsed.index,
    )
    try:
        return open_container([*sources, *parsed.parts], options, progress)
    except WrongPasswordError as error:
        if parsed.password_file:
            hint = "Spaces in its file count, and the file must be UTF-8 or UTF-16"
            raise WrongPasswordError(f"{error}. {hint}") from None
        raise


def mount(
    sources: Sequence[str], mount_point: str, parsed: ParsedOptions, foreground: bool
) -> NoReturn:
    from fsmount.mount import daemon

    def open_and_warn() -> Container:
        with console.progress_bar() as progress:
            container = open_evidence(sources, parsed, progress)
        console.warn(container.doubts.summary())
        log = logging.getLogger("fsmount")
        container.doubts.listener = lambda kind, message: log.warning(
            "%s", printable(f"{kind.value}: {message}")
        )
        return container

    daemon.run([*sources, *parsed.parts], mount_point, parsed.mount, open_and_warn, foreground)
