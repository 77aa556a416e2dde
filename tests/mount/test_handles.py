"""File handles, which an NFS server hands out and opens again after the kernel has forgotten."""

import ctypes
import errno
import os
import struct
from contextlib import contextmanager

import pytest

from tests.support.disks import tool

pytestmark = pytest.mark.usefixtures("root")
libc = ctypes.CDLL(None, use_errno=True)
AT_FDCWD = -100


def handle_of(path):
    handle, mount_id = ctypes.create_string_buffer(struct.pack("I", 128), 136), ctypes.c_int()
    assert not libc.name_to_handle_at(AT_FDCWD, bytes(path), handle, ctypes.byref(mount_id), 0)
    return handle


@contextmanager
def reopened(point, handle):
    tool("mount", "-i", "-o", "remount,ro", point)  # which drops the inodes that are not in use
    mount = os.open(point, os.O_RDONLY)
    descriptor = libc.open_by_handle_at(mount, handle, os.O_RDONLY)
    os.close(mount)
    if descriptor < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def test_files_and_folders_open_again(mount, phone):
    point = mount(phone)
    for name in ("private/var/mobile/sms.db", ".fsmount/container/version", ".fsmount/bodyfile"):
        expected = (point / name).read_bytes()
        with reopened(point, handle_of(point / name)) as file:
            assert os.read(file, 1 << 20) == expected
    for folder in (point, point / "bin", point / "private/var/mobile"):
        with reopened(point, handle_of(folder)) as descriptor:
            assert os.readlink(f"/proc/self/fd/{descriptor}") == str(folder)
            assert os.listdir(descriptor) == os.listdir(folder)


def test_a_handle_of_another_mount_opens_no_other_file(mount, phone, disk):
    handle = handle_of(mount(phone) / "private/var/mobile/sms.db")
    for point in (mount(phone), mount(disk)):  # one has such a node, and one has not
        with pytest.raises(OSError, match=os.strerror(errno.ESTALE)), reopened(point, handle):
            pass
