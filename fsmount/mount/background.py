"""Leaving the caller: by a fork, or by telling systemd."""

from __future__ import annotations

import logging
import os
import signal
import socket
import syslog
from contextlib import suppress
from types import FrameType

from fsmount.errors import MountError

_READY = b"1"


class Background:
    """Forks at once, while there are no threads to lose.

    The child keeps the terminal for prompts, progress and errors until it calls `detach`.
    """

    def __init__(self) -> None:
        self._inherited = [int(name) for name in os.listdir("/proc/self/fd")]
        self._inherited = [fd for fd in self._inherited if fd > 2 and _is_open(fd)]
        reader, self._writer = os.pipe()
        child = os.fork()
        if child:
            os.close(self._writer)
            _wait_for(child, reader)
        os.close(reader)

    def detach(self) -> bool:
        """Let the command return. False if it was killed meanwhile, and so nobody knows of us."""
        os.setsid()
        os.chdir("/")
        null = os.open(os.devnull, os.O_RDWR)
        # Pointed elsewhere, not closed, so that nothing of ours can get their numbers.
        for descriptor in (0, 1, 2, *self._inherited):
            os.dup2(null, descriptor)
        os.close(null)
        try:
            os.write(self._writer, _READY)
        except BrokenPipeError:
            return False
        finally:
            os.close(self._writer)
        return True


def _is_open(descriptor: int) -> bool:
    try:
        os.fstat(descriptor)
    except OSError:
        return False
    return True


def _wait_for(child: int, reader: int) -> None:
    heard = set()

    def pass_on(number: int, _: FrameType | None) -> None:
        heard.add(number)
        os.kill(child, number)

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, pass_on)
    if os.read(reader, 1) == _READY:
        os._exit(0)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if signal.SIGINT in heard or status == -signal.SIGINT:
        raise KeyboardInterrupt
    if status > 0:
        os._exit(status)  # the child has said why
    cause = signal.strsignal(-status) if status else "it was stopped"
    raise MountError(f"the daemon ended before the mount was ready: {cause}")


class SyslogHandler(logging.Handler):
    """The journal listens on the same socket."""

    def __init__(self) -> None:
        super().__init__()
        syslog.openlog("fsmount", syslog.LOG_PID, syslog.LOG_DAEMON)

    def emit(self, record: logging.LogRecord) -> None:
        priorities = {logging.ERROR: syslog.LOG_ERR, logging.WARNING: syslog.LOG_WARNING}
        syslog.syslog(priorities.get(record.levelno, syslog.LOG_INFO), record.getMessage())


def notify_systemd(state: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.sendto(state.encode(), "\0" + address[1:] if address[0] == "@" else address)
