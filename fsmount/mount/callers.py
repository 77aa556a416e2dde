"""What /proc tells of the thread that made a request. Its ID is 0 if it is out of our sight."""

from __future__ import annotations

import os
import signal
from pathlib import Path

_QUIT = 1 << signal.SIGQUIT - 1
# The kernel turns any other deadly signal into SIGKILL.
_ENDING = sum(1 << number - 1 for number in (signal.SIGKILL, signal.SIGINT, signal.SIGTERM))


def has_given_up(caller: int) -> bool:
    """Whether it has ended, or been told to.

    The kernel's interrupts cannot tell. It sends one for any signal, such as a timer's, though
    programs do not retry the read of a file; and none for a reader that waits on read-ahead.
    """
    try:
        lines = Path(f"/proc/{caller}/status").read_bytes().splitlines()
    except OSError:
        return bool(caller) and not _exists(caller)
    status = {name: value for name, _, value in (line.partition(b":\t") for line in lines)}
    own, shared, blocked, caught = (
        int(status.get(name, b"0"), 16) for name in (b"SigPnd", b"ShdPnd", b"SigBlk", b"SigCgt")
    )
    ending = _ENDING | _QUIT & ~caught
    return status[b"State"].startswith(b"Z") or bool((own | shared) & ~blocked & ending)


def _exists(caller: int) -> bool:
    """/proc may hide other users' processes."""
    try:
        os.getpgid(caller)
    except ProcessLookupError:
        return False
    return True


def program_of(caller: int) -> bytes:
    try:
        return Path(f"/proc/{caller}/comm").read_bytes().rstrip(b"\n")
    except OSError:
        return b""
