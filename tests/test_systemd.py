"""The units. No systemd runs here, so the service's own lines are run as it would run them."""

import os
import re
import shlex
import socket
import subprocess

import pytest

from tests.support.commands import FSMOUNT
from tests.support.namespace import as_user
from tests.support.samples import ENCRYPTED, PASSWORD

SERVICE = "/usr/local/lib/systemd/system/fsmount@.service"
EXAMPLES = "/usr/local/share/doc/fsmount/examples"
POINT = "/mnt/fsmount/case/evidence"
GROUP = 4321


@pytest.fixture(autouse=True)
def installed(system):
    system.run(FSMOUNT, "install")


def test_systemd_analyze_has_nothing_to_say(system):
    units = [
        "fsmount@case.service",
        f"{EXAMPLES}/mnt-case1.mount",
        f"{EXAMPLES}/mnt-case1.automount",
    ]
    done = system.run("systemd-analyze", "verify", *units)
    assert done.stdout + done.stderr == ""


class Service:
    def __init__(self, system, **configuration):
        self._system = system
        self._text = system.path(SERVICE).read_text().replace("%i", "case")
        defaults = shlex.split(*self._values("Environment"))
        self.variables = dict(word.split("=", 1) for word in defaults) | configuration

    def _values(self, key):
        return re.findall(f"^{key}=(.*)", self._text, re.MULTILINE)

    def commands(self, key):
        def expand(word):
            return re.sub(r"\$\{(\w+)\}", lambda match: self.variables[match[1]], word)

        return [list(map(expand, shlex.split(line.lstrip("+-")))) for line in self._values(key)]

    def start(self, **environment):
        for command in self.commands("ExecStartPre"):
            self._system.run(*command)
        [kept] = self._values("CapabilityBoundingSet")
        kept = kept.lower().replace("cap_", "+").replace(" ", ",")
        confined = ["setpriv", "--no-new-privs", f"--bounding-set=-all,{kept}"]
        [command] = self.commands("ExecStart")
        return subprocess.Popen(
            [*self._system.enter, *confined, *command],
            env={"PATH": os.environ["PATH"], **environment},
            stdin=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
        )


@pytest.fixture
def notifications(system):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(str(system.path("/run/notify")))
        listener.settimeout(30)
        yield listener


def test_ready_a_credential_a_group_and_stop(system, notifications, tmp_path):
    (tmp_path / "password").write_text(PASSWORD + "\n")
    service = Service(system, SOURCE=str(ENCRYPTED), OPTIONS="allow_other", GROUP=str(GROUP))
    with service.start(NOTIFY_SOCKET="/run/notify", CREDENTIALS_DIRECTORY=str(tmp_path)) as daemon:
        try:
            assert notifications.recv(100) == b"READY=1"
            assert system.run(*as_user(groups=[GROUP]), "ls", POINT).stdout
            assert "Permission denied" in system.run(*as_user(), "ls", POINT, status=2).stderr
        finally:
            daemon.terminate()
        assert daemon.wait(30) == 0
        assert PASSWORD.encode() not in daemon.stderr.read()
    assert POINT not in system.mounts()


def test_a_daemon_that_was_killed_is_cleared_up_after(system, notifications, disk):
    service = Service(system, SOURCE=str(disk))
    with service.start(NOTIFY_SOCKET="/run/notify") as daemon:
        try:
            notifications.recv(100)
        finally:
            daemon.kill()
    assert POINT in system.mounts()
    system.run(*service.commands("ExecStopPost")[0])
    assert POINT not in system.mounts()


def test_evidence_is_not_opened_to_every_user(system, notifications, disk):
    service = Service(system, SOURCE=str(disk), OPTIONS="allow_other", MOUNTPOINT="/mnt/case")
    with service.start(NOTIFY_SOCKET="/run/notify") as daemon:
        assert daemon.wait(30) == 3
        assert b"every local user" in daemon.stderr.read()
    notifications.setblocking(False)
    with pytest.raises(BlockingIOError):
        notifications.recv(100)
