"""A mount namespace with its own /usr, /etc, /mnt and /dev, so that tests change no system file."""

import os
import subprocess
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from tests.support.commands import environment, fsmount

_SET_UP = """
set -e
mount -t tmpfs none "$1"
cd "$1"
for top in usr etc; do
    mkdir $top $top.work
    mount -t overlay none -o "lowerdir=/$top,upperdir=$top,workdir=$top.work" /$top
done
mkdir -m 755 dev
cp -a /dev/null /dev/zero /dev/urandom /dev/fuse dev
mount --bind dev /dev
mount -t tmpfs -o mode=755 none /mnt
mount -t tmpfs -o mode=755 none /run
: > /etc/fstab
: > /etc/fuse.conf
echo ready
exec cat
"""
NOBODY = 65534


def as_user(uid=NOBODY, groups=(), reads_anything=False):
    """The interpreter may lie in a private home, so a user who runs fsmount `reads_anything`."""
    words = ["setpriv", f"--reuid={uid}", f"--regid={uid}"]
    words += [f"--groups={','.join(map(str, groups))}" if groups else "--clear-groups"]
    capabilities = ["--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"]
    return words + capabilities * reads_anything


@cache
def _installed_files(scratch):
    fsmount("install", "--root", root := scratch / "installed")
    return root


class Namespace:
    def __init__(self, pid):
        self.enter = ["nsenter", f"--target={pid}", "--mount"]
        self._root = Path(f"/proc/{pid}/root")

    def path(self, path):
        """How this process reaches a path in there."""
        return self._root / os.fspath(path).lstrip("/")

    def run(self, *command, status=0, env=None):
        done = subprocess.run(
            [*self.enter, *command],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            env=environment(**env or {}),
        )
        assert "Traceback" not in done.stderr, done.stderr
        assert done.returncode == status, (done.returncode, done.stderr)
        return done

    def install(self, tmp_path_factory):
        """As `fsmount install`, which takes too long to run for every test."""
        root = _installed_files(tmp_path_factory.getbasetemp())
        self.run("cp", "-r", root / "usr", root / "etc", "/")

    def mounts(self):
        """The mount point of each mount of ours."""
        lines = (self._root.parent / "mounts").read_text().splitlines()
        return [line.split()[1] for line in lines if line.split()[2] == "fuse.fsmount"]


@contextmanager
def private_system(scratch):
    scratch.mkdir()
    command = ["unshare", "--mount", "--propagation=private", "sh", "-c", _SET_UP, "-", scratch]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline() == b"ready\n"
        namespace = Namespace(holder.pid)
        try:
            yield namespace
        finally:
            subprocess.run([*namespace.enter, "umount", "-a", "-l", "-t", "fuse.fsmount"])
