"""A medium that fails or stalls when told to: a FUSE file system that serves a folder again.

    with unreliable(folder, tmp_path / "medium") as medium:
        evidence = fsmount.open(medium.path / "disk.aff4")
        with medium.failing(4096, 8192):
            ...

Nothing is cached, so each read of a file is judged by the rules of that moment. It speaks the
kernel's protocol itself, in a process of its own, and so shares no fault with our binding.
"""

import errno
import json
import os
import select
import socket
import struct
import subprocess
import sys
from contextlib import contextmanager, suppress

_END = 1 << 63


class Medium:
    """A rule holds for reads that touch bytes `start` up to `end` of the file `name`, or of any."""

    def __init__(self, path, server):
        self.path = path
        self._server = server

    def _ask(self, *words):
        print(json.dumps(words), file=self._server.stdin, flush=True)
        return json.loads(self._server.stdout.readline())

    def fail(self, start=0, end=_END, name=None, times=_END, after=0):
        """Give EIO to so many reads, `after` so many have been let through."""
        self._ask("add", ["fail", start, end, name, times, after])

    def stall(self, start=0, end=_END, name=None):
        """Leave reads unanswered. As on a lost server, no signal frees their readers."""
        self._ask("add", ["stall", start, end, name, _END, 0])

    def heal(self):
        """Drop every rule, and answer the reads that wait."""
        self._ask("heal")

    def counts(self):
        """How many `reads` there were, how many `failed`, and how many are `stalled` now."""
        return self._ask("counts")

    def failing(self, *where, **how):
        self.fail(*where, **how)
        return self._until_healed()

    def stalling(self, *where, **how):
        self.stall(*where, **how)
        return self._until_healed()

    @contextmanager
    def _until_healed(self):
        try:
            yield
        finally:
            self.heal()


@contextmanager
def unreliable(folder, point):
    point.mkdir(exist_ok=True)
    command = [sys.executable, "-I", "-S", __file__, folder, point]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, text=True, **pipes) as server:
        try:
            medium = Medium(point, server)
            medium.heal()  # answered once it is mounted
            yield medium
        finally:
            subprocess.run(["fusermount3", "-uzq", point])
            server.kill()


_LOOKUP, _GETATTR, _OPEN, _READ, _RELEASE, _INIT, _READDIR = 1, 3, 14, 15, 18, 26, 28
_OPENDIR, _RELEASEDIR = 27, 29
_UNANSWERED = (2, 36, 42)  # forget, interrupt, batch forget
_REQUEST = struct.Struct("<4xIQQ16x")  # operation, number, node
_DIRECT_IO, _NO_FLUSH = 1, 1 << 5


class _Server:
    def __init__(self, folder, point):
        ours, theirs = socket.socketpair()
        subprocess.run(
            ["fusermount3", "-o", "ro,subtype=medium", "--", point],
            env=os.environ | {"_FUSE_COMMFD": str(theirs.fileno())},
            pass_fds=[theirs.fileno()],
            check=True,
        )
        [self._device] = socket.recv_fds(ours, 1, 1)[1]
        self._paths = [None, os.fsencode(folder)]
        self._rules, self._stalled = [], []
        self._reads = self._failed = 0

    def run(self):
        while True:
            if self._device in select.select([self._device, 0], [], [])[0]:
                try:
                    request = os.read(self._device, 1 << 17)
                except OSError:
                    return
                self._answer(request)
            elif line := sys.stdin.readline():
                print(json.dumps(self._obey(*json.loads(line))), flush=True)
            else:
                return

    def _obey(self, order, rule=None):
        if order == "add":
            self._rules.append(rule)
        elif order == "heal":
            waiting, self._rules, self._stalled = self._stalled, [], []
            self._reads -= len(waiting)
            for request in waiting:
                self._answer(request)
        return {"reads": self._reads, "failed": self._failed, "stalled": len(self._stalled)}

    def _answer(self, request):
        operation, number, node = _REQUEST.unpack_from(request)
        if operation in _UNANSWERED:
            return
        try:
            code, data = 0, self._perform(operation, self._paths[node], request[_REQUEST.size :])
        except OSError as error:
            code, data = error.errno, b""
        if data is None:
            self._stalled.append(request)
            return
        with suppress(FileNotFoundError):  # its caller has gone
            os.write(self._device, struct.pack("<IiQ", 16 + len(data), -code, number) + data)

    def _perform(self, operation, path, body):
        if operation == _INIT:  # version 7.31; of the flags, only that reads may be of 1 MiB
            return struct.pack("<4I2H2IH34x", 7, 31, 0, 1 << 22, 0, 0, 4096, 1, 256)
        if operation == _LOOKUP:
            path = os.path.join(path, body.rstrip(b"\0"))
            attributes = _attributes(path)
            if path not in self._paths:
                self._paths.append(path)
            return struct.pack("<Q32x", self._paths.index(path)) + attributes
        if operation == _GETATTR:
            return bytes(16) + _attributes(path)
        if operation in (_OPEN, _OPENDIR):
            return struct.pack("<QI4x", 0, _DIRECT_IO | _NO_FLUSH if operation == _OPEN else 0)
        if operation in (_READ, _READDIR):
            offset, size = struct.unpack_from("<8xQI", body)
            return (self._read if operation == _READ else _next_entry)(path, offset, size)
        if operation in (_RELEASE, _RELEASEDIR):
            return b""
        raise OSError(errno.ENOSYS, "")

    def _read(self, path, offset, size):
        self._reads += 1
        for rule in self._rules:
            action, start, end, name, times, after = rule
            is_named = name in (None, os.fsdecode(os.path.basename(path)))
            if not (is_named and times and start < offset + size and offset < end):
                continue
            if after:
                rule[5] -= 1
            elif action == "stall":
                return None
            else:
                rule[4] -= 1
                self._failed += 1
                raise OSError(errno.EIO, "")
        with open(path, "rb") as file:
            return os.pread(file.fileno(), size, offset)


def _attributes(path):
    s = os.stat(path)
    times = [int(time) for time in (s.st_atime, s.st_mtime, s.st_ctime)]
    owner = (s.st_mode, s.st_nlink, s.st_uid, s.st_gid)
    return struct.pack("<6Q12x4I12x", s.st_ino, s.st_size, s.st_blocks, *times, *owner)


def _next_entry(folder, position, _):
    for name in sorted(os.listdir(folder))[position:][:1]:
        return struct.pack("<QQII", 1, position + 1, len(name), 0) + name + bytes(-len(name) % 8)
    return b""


if __name__ == "__main__":
    _Server(*sys.argv[1:]).run()
