import re
import sys

import pytest

from tests.support.commands import FSMOUNT, fsmount
from tests.support.terminal import on_terminal

AT_ONCE = "from fsmount.cli import console, main; console._BAR_DELAY = 0; main.main()"


def test_a_progress_bar_on_a_terminal_only(phone):
    status, shown = on_terminal(sys.executable, "-c", AT_ONCE, "verify", phone)
    assert status == 0
    assert re.search("Reading phone.zip.*━", shown)
    assert "Reading" not in fsmount("verify", phone).err


@pytest.mark.parametrize("command", [["info"], ["bodyfile"], ["verify"], ["cat", "plain"]])
def test_evidence_cannot_drive_a_terminal_or_forge_a_line(writer, written, command):
    hostile = "\x1b]0;title\x07\x9b2J\u202e\nforged"
    volume = writer.volume()
    writer.volume(hostile).record(hostile)
    volume.file("plain", hostile.replace("\n", "").encode())
    _, shown = on_terminal(FSMOUNT, command[0], written(), *command[1:])
    assert r"\x1b]0" in shown
    assert not re.search("\x1b]|[\x07\x9b\u202e]|\nforged", shown)


def test_binary_output_is_not_for_a_terminal(disk):
    for command in ("cat", "records"):
        status, shown = on_terminal(FSMOUNT, command, disk)
        assert (status, "not for a terminal" in shown) == (2, True)
