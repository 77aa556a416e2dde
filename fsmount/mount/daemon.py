"""A mount's life: checked, opened, mounted, served, and gone without a trace."""

from __future__ import annotations

import gc
import logging
import os
import select
import signal
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from fsmount.evidence.container import Container
from fsmount.mount import attachment, preflight
from fsmount.mount.background import Background, SyslogHandler, notify_systemd
from fsmount.mount.leaving import LinkWatch
from fsmount.mount.libfuse import Libfuse
from fsmount.mount.server import Server
from fsmount.mount.settings import MountSettings
from fsmount.mount.table import mount_at
from fsmount.text import printable

log = logging.getLogger("fsmount")

_KERNEL_READ_AHEAD_KIB = 1024


def run(
    sources: Sequence[str],
    mount_point: str,
    settings: MountSettings,
    open_evidence: Callable[[], Container],
    foreground: bool,
) -> NoReturn:
    """Ends the process: once the mount answers, or in the foreground once it is gone."""
    settings = preflight.without_allow_root(settings) if os.geteuid() == 0 else settings
    fuse, point = check(sources, mount_point, settings)
    background = None if foreground else Background()
    survivor = attachment.Survivor() if "auto_unmount" in settings.fuse_options else None
    container = open_evidence()
    preflight.check_hides_nothing(point, container.parts)
    links = LinkWatch(container)
    links.search()
    gc.freeze()  # the tree lives as long as we do, so the collector need not search it
    server = Server(fuse, container, settings, links)
    stop = _Stop()
    server.session.mount(point)
    mounted = mount_at(point)
    try:
        server.start(when_gone=stop.set)
        if mounted:
            _raise_read_ahead(mounted.device)
        if mounted and survivor:
            survivor.watch_over(mounted.device)
        if settings.nosymfollow:
            attachment.forbid_following_links(point)
        if background and not stop.is_due():
            log.handlers = [SyslogHandler()]
            for line in container.doubts.summary():
                log.warning("%s", printable(line))
        log.info("%s", printable(f"{container.source} is mounted on {point}"))
        if not stop.is_due() and (background is None or background.detach()):
            notify_systemd("READY=1")
            stop.wait()
    finally:
        try:
            if mounted:
                attachment.detach_everywhere(mounted.device, server.session.is_connected())
            elif server.session.is_connected():  # there is no /proc to find it by
                attachment.detach(point)
        finally:
            server.session.disconnect()
    log.info("%s", printable(f"{point} is unmounted"))
    os._exit(0)  # without waiting for threads that are still decoding


def check(sources: Sequence[str], mount_point: str, settings: MountSettings) -> tuple[Libfuse, str]:
    fuse = Libfuse()
    preflight.check_system(settings)
    point = os.path.realpath(mount_point)
    preflight.check_hides_nothing(point, sources)
    for warning in preflight.check_mount_point(point, settings):
        log.warning("%s", printable(warning))
    return fuse, point


def _raise_read_ahead(device: str) -> None:
    """Fewer, larger requests. Only root may ask for them."""
    with suppress(OSError):
        Path(f"/sys/class/bdi/{device}/read_ahead_kb").write_text(str(_KERNEL_READ_AHEAD_KIB))


class _Stop:
    """A signal or the end of the mount, whichever thread hears of it."""

    def __init__(self) -> None:
        self._reader, self._writer = os.pipe()
        os.set_blocking(self._writer, False)
        signal.set_wakeup_fd(self._writer)
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            # Under nohup, the end of the terminal is not the end of the mount.
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, lambda *_: None)

    def set(self) -> None:
        os.write(self._writer, b"\0")

    def is_due(self) -> bool:
        return bool(select.select([self._reader], [], [], 0)[0])

    def wait(self) -> None:
        os.read(self._reader, 1)
