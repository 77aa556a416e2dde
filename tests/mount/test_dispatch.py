"""A source that stalls or fails holds up only the readers that need it."""

import errno
import os
import signal
import subprocess
import sys
import threading
import time
from queue import SimpleQueue

import pytest

from fsmount.mount import dispatch
from tests.support import aff4, disks
from tests.support.clbx import ClbxWriter
from tests.support.commands import (
    fsmount,
    is_mounted,
    is_running,
    raw_file,
    stats,
    wait_until,
)
from tests.support.disks import MIB
from tests.support.medium import unreliable
from tests.support.phones import GrayKeyWriter

READERS = 40
SECONDS_TO_BE_FREED = 3
# With links as stored, mounting would read folders to look for those that lead out.
UNREAD = "browse,cache_size=0,symlinks=confined"


@pytest.fixture(scope="module")
def evidence(tmp_path_factory, sample_files):
    folder, writer = tmp_path_factory.mktemp("evidence"), ClbxWriter()
    volume = writer.volume()
    for number in range(READERS):
        volume.file(f"files/{number}", b"file %d" % number)
    volume.link("files/link", "/files/1")
    writer.write(folder / "phone.zip")
    with GrayKeyWriter(folder / "graykey.zip") as archive:
        archive.entry("/private/var/note", b"note")
    aff4.write_disk(folder / "blocks.aff4", b"".join(map(block, range(READERS + 1))))
    disks.ext(folder / "ext", sample_files)
    aff4.write_disk(folder / "ext.aff4", (folder / "ext").read_bytes(), chunk_size=4096)
    return folder


def block(number):
    return bytes([number + 1]) * MIB


@pytest.fixture
def medium(fuse, evidence, tmp_path):
    with unreliable(evidence, tmp_path / "medium") as medium:
        yield medium


@pytest.fixture
def start(medium):
    """Starts a reader. None outlives the test."""
    started = []

    def start(*command):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        started.append(subprocess.Popen(list(map(str, command)), **pipes))
        return started[-1]

    yield start
    medium.heal()
    for process in started:
        process.kill()
        process.communicate()


def output(process):
    out, err = process.communicate(timeout=20)
    assert process.returncode == 0, err
    return out


def wait_for_stalls(medium, count):
    wait_until(lambda: medium.counts()["stalled"] >= count)


def wait_for_threads(point, count):
    """For readers that wait on each other, and so never reach the medium."""
    wait_until(lambda: len(os.listdir(f"/proc/{stats(point)['pid']}/task")) > count)


def read_block(raw, number, *flags):
    return "dd", f"if={raw}", "bs=4k", "count=1", f"skip={number * 256 + 100}", *flags


def test_names_answer_while_forty_opens_wait(mount, medium, start):
    point = mount(medium.path / "phone.zip", "-o", "symlinks=confined")
    medium.stall()
    readers = [start("cat", point / f"files/{number}") for number in range(READERS)]
    link = start("stat", "-c%s", point / "files/link")
    wait_for_stalls(medium, READERS + 1)
    assert len(output(start("ls", point / "files")).split()) == READERS + 1
    assert output(start("stat", "-c%s", point / "files/7")) == b"6\n"
    assert b'"pid"' in output(start("cat", point / ".fsmount/stats.json"))
    assert b"CLBX" in output(start("cat", point / ".fsmount/info.json"))
    medium.heal()
    assert [output(reader) for reader in readers] == [b"file %d" % n for n in range(READERS)]
    assert int(output(link)) == len(os.readlink(point / "files/link")) == len("../files/1")


def test_a_small_file_comes_with_its_opening(mount, medium):
    point = mount(medium.path / "phone.zip")
    with open(point / "files/1", "rb", buffering=0) as file, medium.failing():
        assert file.read() == b"file 1"


def test_attributes_that_are_read_from_the_source_hold_up_no_other(mount, medium, start):
    point = mount(medium.path / "graykey.zip")
    note = point / "private/var/note"
    with medium.stalling():
        readers = [start("getfattr", flag, note) for flag in ("-d", "-nuser.fsmount.sha256")]
        wait_for_stalls(medium, len(readers))
        assert output(start("ls", note.parent)) == b"note\n"
    assert all(b"user.fsmount.sha256=" in output(reader) for reader in readers)


@pytest.mark.parametrize("flags", [[], ["iflag=direct"]], ids=["buffered", "direct"])
def test_cached_chunks_are_served_while_forty_reads_wait(mount, medium, start, flags):
    raw = raw_file(mount(medium.path / "blocks.aff4"))
    # Into our cache, and not into the kernel's.
    output(start("dd", f"if={raw}", "iflag=direct", "bs=512k", "count=1", f"skip={2 * READERS}"))
    medium.stall()
    readers = [start(*read_block(raw, number, *flags)) for number in range(READERS)]
    wait_for_threads(raw.parent, READERS)
    assert output(start(*read_block(raw, READERS))) == block(READERS)[:4096]
    medium.heal()
    assert [output(reader) for reader in readers] == [block(n)[:4096] for n in range(READERS)]


def test_snapshots_answer_while_twenty_timelines_wait(mount, medium, start):
    point = mount(medium.path / "ext.aff4", "-o", UNREAD)
    medium.stall()
    readers = [start("cat", point / ".fsmount/bodyfile") for _ in range(20)]
    wait_for_threads(point, len(readers))
    assert b'"pid"' in output(start("cat", point / ".fsmount/stats.json"))
    assert b"bodyfile" in output(start("ls", "-l", point / ".fsmount", point))
    medium.heal()
    assert {output(reader) for reader in readers} == {fsmount("bodyfile", point).stdout}


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
def test_a_signal_frees_a_stalled_reader(mount, medium, start, number):
    phone = mount(medium.path / "phone.zip")
    raw = raw_file(mount(medium.path / "blocks.aff4"))
    medium.stall()
    readers = [
        start("cat", phone / "files/1"),
        start("readlink", phone / "files/link"),
        start(*read_block(raw, 1)),  # dd catches SIGINT
        start("dd", f"if={raw}", "iflag=direct", "bs=4M", "skip=1"),
    ]
    wait_for_stalls(medium, len(readers))
    for reader in readers:
        reader.send_signal(number)
    wait_until(lambda: None not in [reader.poll() for reader in readers], SECONDS_TO_BE_FREED)
    medium.heal()
    assert (phone / "files/1").read_bytes() == b"file 1"
    assert raw.read_bytes() == b"".join(map(block, range(READERS + 1)))


def test_work_leaves_the_receiver_while_the_source_is_slow(monkeypatch):
    clock, threads = [100.0], SimpleQueue()
    monkeypatch.setattr(dispatch, "monotonic", lambda: clock[0])
    dispatcher = dispatch.Dispatcher(fuse=None)

    def work(seconds):
        clock[0] += seconds
        return (lambda _: threads.put(threading.current_thread()),)

    def is_done_here(seconds):
        dispatcher.at_once(1, work, seconds)
        return threads.get(timeout=20) is threading.current_thread()

    assert all(map(is_done_here, [0] * 9 + [0.02] + [0] * 9))  # once is the processor's doing
    assert list(map(is_done_here, [0.02, 0.02, 0, 1, 0])) == [True, True, False, False, True]


WITH_A_TIMER = """
import ctypes, signal, sys
signal.signal(signal.SIGALRM, lambda *_: None)
signal.setitimer(signal.ITIMER_REAL, 0.05, 0.05)
ctypes.CDLL(None).open(sys.argv[1].encode(), 0)
print("the open returned", flush=True)
"""


def test_a_timer_is_no_reason_to_fail_and_hides_no_later_signal(mount, medium, start):
    point = mount(medium.path / "phone.zip")
    medium.stall()
    reader = start(sys.executable, "-c", WITH_A_TIMER, point / "files/1")
    wait_for_stalls(medium, 1)
    time.sleep(1.2)
    reader.kill()
    assert reader.communicate(timeout=SECONDS_TO_BE_FREED)[0] == b""


def test_a_mount_can_be_ended_while_it_is_stalled(medium, start, point):
    fsmount(medium.path / "phone.zip", point)
    pid = stats(point)["pid"]
    medium.stall()
    reader = start("cat", point / "files/1")
    wait_for_stalls(medium, 1)
    os.kill(pid, signal.SIGTERM)
    assert reader.wait(20) == 1
    assert not is_mounted(point)
    medium.heal()
    wait_until(lambda: not is_running(pid))


def test_umount_once_the_stalled_reader_is_gone(medium, start, point):
    fsmount(medium.path / "phone.zip", point)
    with medium.stalling():
        reader = start("cat", point / "files/1")
        wait_for_stalls(medium, 1)
        reader.kill()
        reader.wait(SECONDS_TO_BE_FREED)
        fsmount("umount", point, timeout=20)
        assert not is_mounted(point)


def test_zeros_for_a_failure_of_the_medium_are_not_remembered(mount, medium):
    file = mount(medium.path / "phone.zip", "-o", "damaged=zeros") / "files/1"
    with medium.failing():
        assert file.read_bytes() == bytes(6)
    assert file.read_bytes() == b"file 1"


@pytest.fixture
def unread_folder(mount, medium, sample_files):
    """A folder inside a disk, which the daemon has yet to read, and a name in it."""
    point = mount(medium.path / "ext.aff4", "-o", UNREAD)
    path = next(path for path in sorted(sample_files.glob("*/*")) if path.is_file())
    folder = point / "p1" / path.parent.name
    assert folder.is_dir()
    return folder, path.name


def test_a_signal_frees_a_stalled_lookup(unread_folder, medium, start):
    folder, name = unread_folder
    with medium.stalling():
        reader = start("stat", folder / name)
        wait_for_stalls(medium, 1)
        assert folder.name.encode() in output(start("ls", "-l", folder.parent))
        reader.kill()
        reader.wait(SECONDS_TO_BE_FREED)
    assert name in os.listdir(folder)


def test_a_folder_that_the_medium_failed_is_not_remembered(unread_folder, medium):
    folder, name = unread_folder
    timeline = folder.parents[1] / ".fsmount/bodyfile"
    with medium.failing():
        for attempt in ((folder / name).stat, lambda: os.listdir(folder), timeline.read_bytes):
            with pytest.raises(OSError, match=os.strerror(errno.EIO)):
                attempt()
    assert (folder / name).is_file()
    assert name in os.listdir(folder)
    assert f"/{folder.name}/{name}|".encode() in timeline.read_bytes()
