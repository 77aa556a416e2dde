"""Runs a program on a terminal of its own."""

import os
import pty
import subprocess
from contextlib import suppress

from tests.support.commands import environment


def on_terminal(*command, prompt=None, answer=""):
    """The exit status, and all that was shown. `answer` is typed once `prompt` is."""
    ours, theirs = pty.openpty()
    streams = {"stdin": theirs, "stdout": theirs, "stderr": theirs}
    shown = b""
    command = ["setsid", "--ctty", "--wait", *command]
    with subprocess.Popen(command, env=environment(TERM="xterm"), **streams) as process:
        os.close(theirs)
        with suppress(OSError):  # EIO is how a terminal ends
            while text := os.read(ours, 65536):
                shown += text
                if prompt and shown.endswith(prompt.encode()):
                    os.write(ours, answer.encode() + b"\n")
    os.close(ours)
    return process.returncode, shown.decode(errors="replace")
