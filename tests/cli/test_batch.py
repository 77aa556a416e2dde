import csv
import os
import shutil
import signal
import subprocess
import sys
import threading
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pytest

from fsmount.cli.batch import crews, running
from fsmount.cli.main import fsmount as command_line
from fsmount.errors import OpenError
from tests.support import commands, servers
from tests.support.commands import fsmount, refusal, wait_until
from tests.support.samples import ENCRYPTED, PASSWORD


@pytest.fixture(autouse=True)
def _only_our_servers(monkeypatch):
    for name in servers.outside_settings():
        monkeypatch.delenv(name)


@pytest.fixture
def server(tmp_path, disk):
    """Holds up each request for `slow.aff4` until `go` is set."""
    for name in ("slow.aff4", "disk.aff4"):
        shutil.copy(disk, tmp_path / name)
    with servers.counting(tmp_path) as started:
        started.go = threading.Event()
        started.fault = lambda request: (request.name != "slow.aff4" or started.go.wait()) and None
        started.is_held_up = lambda: any(each.name == "slow.aff4" for each in started.requests)
        yield started
        started.go.set()


def summary(folder):
    with open(folder / "summary.csv", encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["source", "status", "output"]
    assert set(os.listdir(folder)) == {"summary.csv", *(row[2] for row in rows if row[2])}
    return [(source, int(status), output) for source, status, output in rows]


def statuses(folder):
    return [status for _, status, _ in summary(folder)]


@contextmanager
def started(*arguments):
    with servers.running(commands.FSMOUNT, "batch", *arguments, stderr=subprocess.PIPE) as process:
        yield process


def children(pid):
    found = []
    for task in Path(f"/proc/{pid}/task").iterdir():
        with suppress(OSError):
            found += map(int, (task / "children").read_text().split())
    return found


@pytest.mark.parametrize(
    ("words", "alone", "name"),
    [
        ("verify --json", "", "phone.zip.verify.json"),
        ("bodyfile --md5 --dialect mactime", "", "phone.zip.body"),
        ("timeline --format jsonl --since 2001-01-01", "", "phone.zip.timeline.jsonl"),
        ("ls --hash md5", "-R --format csv", "phone.zip.ls.csv"),
    ],
)
def test_each_file_is_what_the_command_writes(phone, tmp_path, words, alone, name):
    fsmount("batch", *words.split(), phone, "--to", tmp_path)
    assert summary(tmp_path) == [(str(phone), 0, name)]
    expected = fsmount(*words.split(), *alone.split(), phone).stdout
    assert (tmp_path / name).read_bytes() == expected


def test_a_source_that_fails_costs_only_its_row(server, disk, tmp_path):
    damaged = bytearray(disk.read_bytes())
    damaged[len(damaged) // 2] ^= 1
    (tmp_path / "Pièce, 2").mkdir()
    (tmp_path / "Pièce, 2/DISK.aff4").write_bytes(damaged)
    (tmp_path / "password").write_text(PASSWORD)
    (tmp_path / "click.py").write_text("raise SystemExit(9)")
    sources = "disk.aff4", "none", "Pièce, 2/DISK.aff4", server.url("disk.aff4"), str(ENCRYPTED)
    given = [s.replace("//", "//me:SECRET@") + "?SECRET" if "//" in s else s for s in sources]
    options = "--to", "a/b", "-o", "password_file=password"
    done = fsmount("batch", "verify", *given, *options, status=1, cwd=tmp_path)
    assert summary(tmp_path / "a/b") == [
        (sources[0], 4, "disk.aff4.verify.txt"),
        (sources[1], 3, ""),
        (sources[2], 1, "DISK.aff4.2.verify.txt"),
        (sources[3], 4, "disk.aff4.3.verify.txt"),
        (sources[4], 0, f"{ENCRYPTED.name}.verify.txt"),
    ]
    assert "none: cannot open" in done.err
    assert "[5/5]" in done.err
    assert b"SECRET" not in done.stderr + b"".join(commands.files_under(tmp_path / "a").values())


def test_names_are_safe_and_distinct():
    sources = ["x/a", "y/a", "a.2", "=b\n\udcff", "http://h/c%20d?e", "/", "é" * 200, "f.afd/"]
    names = ["a", "a.2", "a.2.2", "b_x0a_xff", "c d", "source", "é" * 100, "f.afd"]
    assert list(running._file_names(sources, "body")) == [f"{name}.body" for name in names]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("verify a --to out --md5", "--md5 is not an option of verify"),
        ("ls a --to s3://lab/out", "--to needs the name of a folder"),
        ("ls a --to out -o part=b", "not to a batch"),
        ("ls a --to out -o password_file=/dev/null", "must be a regular file"),
        ("ls a --to . --scheduler 127.0.0.1:port", "is no usable address"),
        ("bodyfile a a.body --to .", "a.body is part of the evidence"),
    ],
)
def test_wrong_usage_is_refused_before_any_work(tmp_path, words, message):
    (tmp_path / "a.body").write_text("kept")
    assert message in refusal("batch", *words.split(), status=2, cwd=tmp_path)
    assert commands.files_under(tmp_path) == {"a.body": b"kept"}


def test_a_process_that_dies_costs_only_its_row(server, disk, tmp_path):
    sources = disk, server.url("slow.aff4") + "?SECRET", disk
    with started("ls", *sources, "--jobs", "1", "--to", tmp_path / "out") as batch:
        wait_until(server.is_held_up)
        [job] = children(batch.pid)
        assert b"SECRET" not in Path(f"/proc/{job}/cmdline").read_bytes()
        os.kill(job, signal.SIGKILL)
        assert batch.wait() == 3
    assert statuses(tmp_path / "out") == [0, 137, 0]


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_stopped_batch_says_how_far_it_got_and_leaves_nothing(server, disk, tmp_path, stop):
    sources = disk, server.url("slow.aff4"), disk
    with started("ls", *sources, "--jobs", "1", "--to", tmp_path / "out") as batch:
        wait_until(server.is_held_up)
        [job] = children(batch.pid)
        batch.send_signal(stop)
        assert batch.wait(10) == -signal.SIGINT
    wait_until(lambda: not commands.is_running(job), 10)
    assert statuses(tmp_path / "out") == [0, 130, 130]


class Cluster:
    def __init__(self, stack, folder):
        self._stack, self._folder = stack, folder
        port = servers.free_port()
        self.address = f"tcp://127.0.0.1:{port}"
        self._start([], "scheduler", "--port", str(port))
        wait_until(lambda: servers.is_listening(port), 120)

    def _start(self, before, kind, *arguments):
        local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        command = *before, sys.executable, "-m", f"distributed.cli.dask_{kind}", *local, *arguments
        return self._stack.enter_context(servers.running(*command, cwd=self._folder))

    def add_worker(self, *before):
        options = "--no-nanny", "--nthreads", "1", "--local-directory", self._folder
        return self._start(before, "worker", self.address, *options)

    def wait_for_workers(self, count):
        from distributed import Client

        with Client(self.address) as client:
            wait_until(lambda: len(client.nthreads()) == count, 120)


@pytest.fixture
def cluster(tmp_path_factory):
    with ExitStack() as stack:
        yield Cluster(stack, tmp_path_factory.mktemp("cluster"))


def test_a_cluster_does_the_same_and_outlives_its_workers(cluster, server, disk, tmp_path):
    workers = [cluster.add_worker(), cluster.add_worker()]
    cluster.wait_for_workers(2)
    remote = "--scheduler", cluster.address
    sources = "disk.aff4", "none", server.url("disk.aff4"), disk
    fsmount("batch", "bodyfile", *sources, "--to", "here", status=3, cwd=tmp_path)
    done = fsmount("batch", "bodyfile", *sources, "--to", "there", *remote, status=3, cwd=tmp_path)
    assert statuses(tmp_path / "there") == [0, 3, 0, 0]
    assert commands.files_under(tmp_path / "there") == commands.files_under(tmp_path / "here")
    assert "at the same path on every worker" in done.err

    slow = server.url("slow.aff4")
    with started("ls", slow, disk, "--jobs", "1", "--to", tmp_path / "out", *remote) as batch:
        wait_until(server.is_held_up)
        [(worker, job)] = [(each, job) for each in workers for job in children(each.pid)]
        worker.kill()
        wait_until(lambda: not commands.is_running(job))
        server.go.set()
        assert batch.wait() == 0, batch.stderr.read()
    assert statuses(tmp_path / "out") == [0, 0]


def in_process(*words):
    return command_line.main(["batch", *map(str, words)], standalone_mode=False)


def test_a_cluster_that_cannot_do_the_work_says_why(root, cluster, server, tmp_path, monkeypatch):
    hidden = tmp_path / "hidden"
    hidden.mkdir()
    words = "ls", server.url("slow.aff4"), "--scheduler", cluster.address, "--to"
    monkeypatch.setattr(crews, "_FOR_A_WORKER", 1)
    with pytest.raises(OpenError, match="has had no worker"):
        in_process(*words, hidden)

    hide = f'mount -t tmpfs none {hidden} && exec "$@"'
    worker = cluster.add_worker("unshare", "--mount", "sh", "-c", hide, "sh")
    cluster.wait_for_workers(1)
    with pytest.raises(OpenError, match=f"does not reach {hidden}"):
        in_process(*words, hidden)
    assert os.listdir(hidden) == []

    server.fault = lambda request: worker.kill() or server.go.wait()
    assert in_process(*words, tmp_path / "out") == 3
    assert statuses(tmp_path / "out") == [3]


def test_without_a_scheduler_or_the_extra_one_line_says_so(disk, tmp_path, monkeypatch):
    words = "ls", disk, "--to", tmp_path, "--scheduler", f"127.0.0.1:{servers.free_port()}"
    monkeypatch.setattr(crews, "_TO_CONNECT", 0.2)
    with pytest.raises(OpenError, match="no Dask scheduler answers"):
        in_process(*words)
    assert os.listdir(tmp_path) == []
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(OpenError, match=r"pip install 'fsmount\[cluster\]'"):
        in_process(*words)
