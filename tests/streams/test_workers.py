import os
import subprocess
import sys
import threading
from queue import SimpleQueue
from textwrap import dedent

import pytest

from fsmount.streams.workers import Workers
from tests.support.commands import wait_until


@pytest.fixture
def workers():
    workers = Workers(2)
    yield workers
    workers.close()


def test_two_jobs_run_at_once_and_a_third_waits(workers):
    started, go = SimpleQueue(), threading.Event()
    for _ in range(3):
        workers.submit(lambda: (started.put(threading.current_thread()), go.wait(20)))
    first, second = started.get(timeout=20), started.get(timeout=20)
    assert first is not second
    assert started.empty()
    go.set()
    assert started.get(timeout=20) in (first, second)


def test_a_job_that_fails_costs_no_thread(workers):
    done = threading.Event()
    for _ in range(4):
        workers.submit(lambda: 1 / 0)
    workers.submit(done.set)
    assert done.wait(20)


def test_idle_threads_end_and_others_come(workers):
    threads = SimpleQueue()
    for _ in range(3):
        workers.submit(lambda: threads.put(threading.current_thread()))
        thread = threads.get(timeout=20)
        thread.join(20)
        assert not thread.is_alive()


def test_closing_waits_for_what_runs_and_drops_the_rest():
    workers, started, log = Workers(1), threading.Event(), []

    def running():
        started.set()
        wait_until(lambda: workers._is_closed)
        log.append("running")

    workers.submit(running)
    workers.submit(lambda: log.append("waiting"))
    assert started.wait(20)
    workers.close()
    workers.submit(lambda: log.append("late"))
    workers.close()
    assert log == ["running"]


def test_with_no_thread_to_be_had_the_job_is_dropped(workers, monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    log, done = [], threading.Event()
    with monkeypatch.context() as patch:
        patch.setattr(threading.Thread, "start", refuse)
        workers.submit(lambda: log.append("dropped"))
    workers.submit(done.set)
    assert done.wait(20)
    assert not log


@pytest.mark.parametrize("spare_cores", [0, 1])
def test_a_thread_keeps_to_a_core_only_if_there_is_none_to_spare(monkeypatch, spare_cores):
    chosen, together = [], threading.Barrier(3)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(4, 6 + spare_cores)))
    monkeypatch.setattr(os, "sched_setaffinity", lambda _, cores: chosen.extend(cores))
    workers = Workers(2)
    for _ in range(2):
        workers.submit(lambda: together.wait(20))
    together.wait(20)
    workers.close()
    assert sorted(chosen) == ([] if spare_cores else [4, 5])


def output_of(program):
    start = "import os, threading, time\nfrom fsmount.streams.workers import Workers\n"
    return subprocess.check_output([sys.executable, "-uc", start + dedent(program)], timeout=20)


def test_a_program_that_never_closes_them_ends_after_the_job_that_runs():
    program = """
        started = threading.Event()
        Workers(2).submit(lambda: (started.set(), time.sleep(0.2), print("done")))
        started.wait()
    """
    assert output_of(program) == b"done\n"


def test_a_daemon_thread_that_goes_on_reading_does_not_keep_a_program_from_ending():
    program = """
        workers, started = Workers(2), threading.Event()
        def read():
            while True:
                workers.submit(started.set)
                time.sleep(0.001)
        threading.Thread(target=read, daemon=True).start()
        print(started.wait())
    """
    assert output_of(program) == b"True\n"


def test_a_fork_waits_for_the_job_that_runs_and_both_processes_have_workers_after_it():
    program = """
        workers, started, claim = Workers(1), threading.Event(), threading.Lock()
        def decode():
            with claim:
                started.set()
                time.sleep(0.2)
        workers.submit(decode)
        started.wait()
        if child := os.fork():
            os.waitpid(child, 0)
        done = threading.Event()
        workers.submit(done.set)
        print("parent" if child else "child", claim.locked(), done.wait(5))
    """
    assert output_of(program) == b"child False True\nparent False True\n"
