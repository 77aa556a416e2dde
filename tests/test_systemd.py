"""The units. No systemd runs here, so the service's own lines are run as it would run them."""

import json
import os
import re
import shlex
import shutil
import socket
import subprocess

import pytest

from tests.support.commands import FSMOUNT, PROJECT
from tests.support.namespace import NOBODY, as_user
from tests.support.samples import ENCRYPTED, PASSWORD

SERVICE = "/usr/local/lib/systemd/system/fsmount@.service"
EXAMPLES = "/usr/local/share/doc/fsmount/examples"
POINT = "/mnt/fsmount/case/evidence"
GROUP = 4321


@pytest.fixture(autouse=True)
def installed(system, tmp_path_factory):
    system.install(tmp_path_factory)


def test_systemd_analyze_has_nothing_to_say(system):
    system.run(FSMOUNT, "install")  # in place, and over what is there
    units = [
        "fsmount@case.service",
        f"{EXAMPLES}/mnt-case1.mount",
        f"{EXAMPLES}/mnt-case1.automount",
    ]
    done = system.run("systemd-analyze", "verify", *units)
    assert done.stdout + done.stderr == ""


def test_a_boot_does_not_wait_for_the_example_mount(system):
    verify = ["systemd-analyze", "verify", f"{EXAMPLES}/mnt-case1.mount"]
    dump = system.run(*verify, env={"SYSTEMD_LOG_LEVEL": "debug"}).stdout
    before = re.findall(r"^\s*Before: (\S+)", dump, re.MULTILINE)
    assert "umount.target" in before
    assert "local-fs.target" not in before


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
            return re.sub(r"\$\{(\w+)\}", lambda match: self.variables.get(match[1], ""), word)

        return [list(map(expand, shlex.split(line.lstrip("+-")))) for line in self._values(key)]

    def start(self, stderr=subprocess.PIPE, **environment):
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
            stderr=stderr,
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


def test_the_access_time_of_another_users_evidence_stays(system, notifications, disk):
    system.run("mount", "-t", "tmpfs", "-o", "strictatime", "none", "/mnt/case")
    source = shutil.copy(disk, system.path("/mnt/case/disk.aff4"))
    os.chown(source, NOBODY, NOBODY)
    os.utime(source, (1000, 2000))
    with Service(system, SOURCE="/mnt/case/disk.aff4").start(NOTIFY_SOCKET="/run/notify") as daemon:
        try:
            notifications.recv(100)
            assert system.path(f"{POINT}/disk.aff4.raw").read_bytes()
        finally:
            daemon.terminate()
    assert source.stat().st_atime == 1000


def test_settings_without_a_source(system):
    with Service(system).start() as daemon:
        assert daemon.wait(30) == 2
        assert b"no source was given" in daemon.stderr.read()


def test_the_journal_is_told_each_messages_priority(system, notifications, phone, tmp_path):
    with open(tmp_path / "journal", "a+") as journal:
        status = os.fstat(journal.fileno())
        variables = {"JOURNAL_STREAM": f"{status.st_dev}:{status.st_ino}"}
        service = Service(system, SOURCE=str(phone))
        with service.start(journal, NOTIFY_SOCKET="/run/notify", **variables) as daemon:
            try:
                notifications.recv(100)
            finally:
                daemon.terminate()
        Service(system, SOURCE="/absent").start(journal, **variables).wait(30)
    lines = (tmp_path / "journal").read_text().splitlines()
    assert lines[0].startswith("<4>fsmount: warning: ")
    assert lines[-2] == f"<6>fsmount: {POINT} is unmounted"
    assert re.match("<3>fsmount: .*/absent", lines[-1])
    elsewhere = system.run(FSMOUNT, "info", "/absent", status=3, env=variables)
    assert elsewhere.stderr.startswith("fsmount: ")


def test_evidence_is_not_opened_to_every_user(system, notifications, disk):
    service = Service(system, SOURCE=str(disk), OPTIONS="allow_other", MOUNTPOINT="/mnt/case")
    with service.start(NOTIFY_SOCKET="/run/notify") as daemon:
        assert daemon.wait(30) == 3
        assert b"every local user" in daemon.stderr.read()
    notifications.setblocking(False)
    with pytest.raises(BlockingIOError):
        notifications.recv(100)


def test_the_documented_drop_in_allows_the_network(system):
    def verdicts():
        analyze = "systemd-analyze", "security", "--offline=true", "--json=short"
        found = json.loads(system.run(*analyze, "fsmount@case.service").stdout)
        return {each["json_field"]: each["set"] for each in found}

    before = verdicts()
    [drop_in] = re.findall("```ini\n(.*?)```", (PROJECT / "docs/remote.md").read_text(), re.DOTALL)
    folder = system.path("/etc/systemd/system/fsmount@case.service.d")
    folder.mkdir(parents=True)
    (folder / "override.conf").write_text(drop_in)
    assert {name for name, is_set in verdicts().items() if is_set != before[name]} == {
        "IPAddressDeny",
        "RestrictAddressFamilies_AF_INET_INET6",
        "RestrictAddressFamilies_AF_NETLINK",
    }
