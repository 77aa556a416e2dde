"""Mounts, timing and the table of results."""

import mmap
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from tests.support import commands


def timed(*command, **options):
    """The seconds that a command takes, and its output."""
    options.setdefault("stdout", subprocess.PIPE)
    start = time.perf_counter()
    done = subprocess.run([os.fspath(word) for word in command], stderr=subprocess.PIPE, **options)
    seconds = time.perf_counter() - start
    if done.returncode:
        sys.exit(f"{command} failed: {done.stderr.decode(errors='replace')}")
    return seconds, done.stdout


def _touch_free_memory(size=3 << 29):
    """A virtual machine hands free memory back to its host, and then pays to touch it again.

    That would be most of the time of whichever program next fills the page cache.
    """
    mmap.mmap(-1, size, mmap.MAP_PRIVATE | mmap.MAP_POPULATE).close()


def require(condition, what):
    if not condition:
        sys.exit(f"Wrong result, so no figure is given: {what}")


@dataclass
class Mount:
    point: Path
    seconds: float  # from the command to a mount that lists its root

    @property
    def raw(self):
        return next(self.point.iterdir())

    def peak_megabytes(self):
        status = Path(f"/proc/{commands.stats(self.point)['pid']}/status").read_text()
        return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


_MOUNTERS = {
    "fsmount": ["fsmount"],
    "affuse": ["affuse"],
    "ewfmount": ["ewfmount"],
    # Its index stays in memory, as nothing may be written beside evidence.
    "ratarmount": ["ratarmount", "--index-file", ":memory:"],
}


@contextmanager
def fresh_mount(program, source, *options):
    point = Path(tempfile.mkdtemp(prefix="fsmount-bench-"))
    try:
        _touch_free_memory()
        start = time.perf_counter()
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        subprocess.run([*_MOUNTERS[program], source, point, *options], check=True, **quiet)
        commands.wait_until(lambda: os.listdir(point))
        yield Mount(point, time.perf_counter() - start)
    finally:
        commands.force_unmount(point)
        point.rmdir()
        time.sleep(0.3)  # for the daemon to give its memory back before the next one starts


@contextmanager
def on_one_core():
    """Whatever starts meanwhile inherits this: daemon and client alike."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


class Results:
    def __init__(self):
        self._samples = defaultdict(list)
        self.rows = []
        self.missed = 0

    def add(self, work, who, value):
        self._samples[work, who].append(value)

    def median(self, work, who="fsmount"):
        return statistics.median(self._samples[work, who])

    def _row(self, work, ours, peer, result, target, met):
        self.missed += not met
        self.rows.append([work, ours, peer, result, target + ("" if met else " **missed**")])
        print("  ".join(self.rows[-1]), file=sys.stderr)

    def faster(self, work, peer, target):
        ours, theirs = self.median(work), self.median(work, peer)
        ratio = theirs / ours
        figures = f"{ours:.2f} s", f"{peer} {theirs:.2f} s", f"{ratio:.2f}x"
        self._row(work, *figures, f"{target}x" if target else "", ratio >= (target or 0))

    def share(self, work, peer, target):
        ours, theirs = self.median(work), self.median(work, peer)
        figures = f"{ours:.2f} s", f"{peer} {theirs:.2f} s", f"{ours / theirs:.2f} of it"
        self._row(work, *figures, f"at most {target}", ours / theirs <= target)

    def budget(self, work, target, unit):
        ours = self.median(work)
        figure = f"{ours:.{2 if unit in ('s', '%') else 0}f} {unit}"
        self._row(work, figure, "", "", f"at most {target:g} {unit}", ours <= target)

    def growth(self, work):
        """Ten times the input may cost ten times as much; a fifth more is allowed for noise."""
        figures = []
        for size in ("full", "tenth"):
            figures.append(
                "{:.2f} s, {:.0f} MB".format(*(self.median(work, (size, n)) for n in "tm"))
            )
        ratios = [self.median(work, ("full", n)) / self.median(work, ("tenth", n)) for n in "tm"]
        worst = max(ratios)
        result = "time {:.1f}x, memory {:.1f}x".format(*ratios)
        self._row(work, figures[0], f"a tenth of it {figures[1]}", result, "about 10x", worst <= 12)

    def table(self):
        rows = [["Work", "fsmount", "Peer", "Result", "Target"], ["---"] * 5, *self.rows]
        return "\n".join(f"| {' | '.join(row)} |" for row in rows)
