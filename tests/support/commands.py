"""Runs fsmount as a user would."""

import errno
import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

PROJECT = Path(__file__).parents[2]
FSMOUNT = str(Path(sys.executable).with_name("fsmount"))
_SECRETS = ("FSMOUNT_PASSWORD", "AFFLIB_PASSPHRASE")


def environment(**variables):
    return {name: value for name, value in os.environ.items() if name not in _SECRETS} | variables


def fsmount(*arguments, status=0, env=None, **options):
    """The result has `stdout` as bytes, and `out` and `err` as text."""
    done = subprocess.run(
        [FSMOUNT, *map(os.fspath, arguments)],
        capture_output=True,
        env=environment(**env or {}),
        **{"stdin": subprocess.DEVNULL} | options,
    )
    done.out, done.err = (s.decode(errors="replace") for s in (done.stdout, done.stderr))
    assert "Traceback" not in done.err, done.err
    assert done.returncode == status, (done.returncode, done.err)
    return done


def refusal(*arguments, status=3, **options):
    """The message of a command that must fail in one line."""
    message = fsmount(*arguments, status=status, **options).err
    assert message.count("\n") == 1, message
    return message


def info(*arguments, **options):
    return json.loads(fsmount("info", "--json", *arguments, **options).stdout)


def warnings(*arguments, **options):
    return {kind: w["count"] for kind, w in info(*arguments, **options)["warnings"].items()}


def stats(point):
    return json.loads((point / ".fsmount/stats.json").read_bytes())


def is_mounted(point):
    listed = subprocess.run(["findmnt", "-J", "-l", "-o", "TARGET"], capture_output=True).stdout
    return {"target": str(point)} in json.loads(listed)["filesystems"]


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


def is_asleep(session):
    """Whether all the processes of a session wait for something."""
    states = set()
    for pid in filter(str.isdigit, os.listdir("/proc")):
        with suppress(OSError):
            if os.getsid(int(pid)) == session:
                states.add(Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0])
    return states == {"S"}


def wait_until(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)


def force_unmount(point):
    subprocess.run(["fusermount3", "-uzq", point], capture_output=True)


@contextmanager
def mounted(point, *arguments, **options):
    point.mkdir(exist_ok=True)
    try:
        fsmount("mount", *arguments, point, **options)
        yield point
    finally:
        force_unmount(point)


def unreadable_ranges(path, expected, step=4096):
    """Where reads give EIO. Every other read must give the expected bytes."""
    ranges = []
    with open(path, "rb", buffering=0) as file:
        assert os.fstat(file.fileno()).st_size == len(expected)
        for start in range(0, len(expected), step):
            end = min(start + step, len(expected))
            try:
                assert os.pread(file.fileno(), step, start) == expected[start:end], start
            except OSError as error:
                if error.errno != errno.EIO:
                    raise
                ranges.append(
                    (ranges.pop()[0] if ranges and ranges[-1][1] == start else start, end)
                )
    return ranges


def files_under(folder):
    """The content of each regular file, by relative path."""
    paths = (Path(parent, name) for parent, _, names in os.walk(folder) for name in names)
    regular = (path for path in paths if not path.is_symlink() and path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in regular}


def body_lines(text):
    """The fields of each line of a bodyfile that has no pipe in its names, by name."""
    lines = [line.split("|") for line in text.splitlines() if not line.startswith("#")]
    return {fields[1]: fields for fields in lines}


def verify(*arguments, **options):
    return json.loads(fsmount("verify", "--json", *arguments, **options).stdout)


def checks(report, result):
    return [check for check in report["checks"] if check["result"] == result]


def raw_file(point):
    [path] = point.iterdir()
    return path


def xattrs(path):
    return {name: os.getxattr(path, name) for name in os.listxattr(path)}
