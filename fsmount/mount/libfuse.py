"""The binding to libfuse 3's low-level interface. Everything that depends on its ABI is here."""

from __future__ import annotations

import ctypes
import os
import platform
import select
import struct
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from ctypes import CFUNCTYPE, c_char_p, c_int, c_int64, c_size_t, c_uint64, c_void_p
from typing import Any

from fsmount.errors import MountError

_LIBRARIES = ("libfuse3.so.3", "libfuse3.so.4")  # the second since libfuse 3.17

_MACHINES = ("x86_64", "aarch64", "riscv64")

# The kernel's struct fuse_direntplus, less the name. To have libfuse make it of a struct stat
# would cost a call for each entry. It starts with struct fuse_entry_out, which answers a lookup.
ENTRY = struct.Struct(
    "=4Q8x"  # node, generation, the seconds that the name and the attributes may be kept
    "Qqq3q3I"  # inode, size, blocks, the seconds of three times, their nanoseconds
    "6I4x"  # mode, links, uid, gid, rdev, block size
    "QqII"  # inode, the offset of the next entry, the name's length, type
)
# The same for `.` and `..`, with the name. The kernel takes no attributes from those.
DOT_ENTRY = struct.Struct("=128xQqII8s")
_TIMEOUT_IN_ENTRY, _ATTRIBUTES_IN_ENTRY, _LOOKUP_SIZE = slice(24, 40), slice(40, 128), 128
# What follows a name, by its length: entries start at multiples of 8.
PADDING = [bytes(-length % 8) for length in range(8)]
# struct fuse_out_header: length, notice, 0; and struct fuse_notify_store_out: node, offset, size
_STORE, _NOTIFY_STORE = struct.Struct("=Ii8xQ8xI4x"), 4
_PID_IN_CONTEXT = 8  # struct fuse_ctx
# struct fuse_file_info: flag bits, handle. The tail leaves room for later versions.
_FILE_INFO = struct.Struct("=4xI8xQ40x")
_HANDLE_IN_FILE_INFO = 16
DIRECT_IO, KEEP_CACHE, NO_FLUSH = 1 << 1, 1 << 2, 1 << 7
# struct statvfs: block sizes, blocks, files, longest name
_STATVFS = struct.Struct("=QQQ16xQ32xQ24x")

CAP_EXPORT_SUPPORT = 1 << 4
CAP_SPLICE_READ = 1 << 9
CAP_AUTO_INVAL_DATA = 1 << 12
CAP_ASYNC_DIO = 1 << 15
CAP_NO_OPENDIR_SUPPORT = 1 << 24


class Connection(ctypes.Structure):
    """The start of struct fuse_conn_info."""

    _fields_ = (
        ("_versions_and_sizes", ctypes.c_uint * 5),
        ("capable", ctypes.c_uint),
        ("want", ctypes.c_uint),
        ("max_background", ctypes.c_uint),
    )


class _Arguments(ctypes.Structure):
    _fields_ = (("argc", c_int), ("argv", ctypes.POINTER(c_char_p)), ("allocated", c_int))


_ON_NODE = (c_void_p, c_uint64)
_ON_FILE = (*_ON_NODE, c_void_p)
_ON_RANGE = (*_ON_NODE, c_size_t, c_int64, c_void_p)
# The slots of struct fuse_lowlevel_ops that we fill, with their arguments.
_OPERATIONS: dict[str, tuple[int, tuple[Any, ...]]] = {
    "init": (0, (c_void_p, ctypes.POINTER(Connection))),
    "lookup": (2, (*_ON_NODE, c_char_p)),
    "getattr": (4, _ON_FILE),
    "readlink": (6, _ON_NODE),
    "open": (14, _ON_FILE),
    "read": (15, _ON_RANGE),
    "release": (18, _ON_FILE),
    "opendir": (20, _ON_FILE),
    "statfs": (24, _ON_NODE),
    "getxattr": (26, (*_ON_NODE, c_char_p, c_size_t)),
    "listxattr": (27, (*_ON_NODE, c_size_t)),
    "readdirplus": (41, _ON_RANGE),
    "lseek": (43, (*_ON_NODE, c_int64, c_int, c_void_p)),
}
OPERATION_NAMES = tuple(_OPERATIONS)
_SLOTS = 44


def _declare(library: ctypes.CDLL, name: str, result: Any, *arguments: Any) -> Any:
    function = library[name]
    function.restype, function.argtypes = result, arguments
    return function


def handle_of(file_info: int) -> int:
    return c_uint64.from_address(file_info + _HANDLE_IN_FILE_INFO).value


class Buffer:
    """Memory that Python fills and libfuse sends."""

    def __init__(self, size: int) -> None:
        self._memory = ctypes.create_string_buffer(size)
        self.address = ctypes.addressof(self._memory)
        self.view = memoryview(self._memory).cast("B")


def _load() -> tuple[ctypes.CDLL, ctypes.CDLL]:
    """The library twice. Calls through the second keep the GIL, as they are so short."""
    chosen = os.environ.get("FUSE_LIBRARY_PATH")
    for name in [chosen] if chosen else _LIBRARIES:
        try:
            library = ctypes.CDLL(name)
            library["fuse_reply_lseek"]  # the newest function that we need
            return library, ctypes.PyDLL(name)
        except (OSError, AttributeError) as error:
            if chosen:
                raise MountError(
                    f"FUSE_LIBRARY_PATH names {chosen}, "
                    f"which does not load as libfuse 3.8 or later: {error}"
                ) from None
    raise MountError("libfuse 3.8 or later is not installed. Install it: apt install fuse3")


class Libfuse:
    """Each request gets exactly one reply, which any thread may send."""

    def __init__(self) -> None:
        if platform.machine() not in _MACHINES or sys.maxsize < 1 << 32:
            raise MountError(
                f"mounting needs a 64-bit x86, ARM or RISC-V, not {platform.machine()}"
            )
        self.library, quick = _load()
        self.reply_offset = _declare(quick, "fuse_reply_lseek", c_int, c_void_p, c_int64)
        self.reply_error = _declare(quick, "fuse_reply_err", c_int, c_void_p, c_int)
        self.reply_link = _declare(quick, "fuse_reply_readlink", c_int, c_void_p, c_char_p)
        self.reply_size = _declare(quick, "fuse_reply_xattr", c_int, c_void_p, c_size_t)
        self._reply_open = _declare(quick, "fuse_reply_open", c_int, c_void_p, c_char_p)
        self._reply_statfs = _declare(quick, "fuse_reply_statfs", c_int, c_void_p, c_char_p)
        # These two take bytes or an address, and a length.
        data = (c_void_p, c_void_p, c_size_t)
        self.reply_data = _declare(quick, "fuse_reply_buf", c_int, *data)
        self.reply_bulk = _declare(self.library, "fuse_reply_buf", c_int, *data)
        self._context = _declare(quick, "fuse_req_ctx", c_void_p, c_void_p)

    def caller_of(self, request: int) -> int:
        """The ID of the thread that asks."""
        return c_int.from_address(self._context(request) + _PID_IN_CONTEXT).value

    def reply_entry(self, request: int, entry: bytes) -> None:
        self.reply_data(request, entry, _LOOKUP_SIZE)

    def reply_attributes(self, request: int, entry: bytes) -> None:
        answer = entry[_TIMEOUT_IN_ENTRY] + entry[_ATTRIBUTES_IN_ENTRY]  # struct fuse_attr_out
        self.reply_data(request, answer, len(answer))

    def reply_open(self, request: int, flags: int, handle: int) -> bool:
        """False if the caller has given up, and so will never release the handle."""
        return not self._reply_open(request, _FILE_INFO.pack(flags, handle))

    def reply_statfs(self, request: int, block_size: int, blocks: int, files: int) -> None:
        self._reply_statfs(request, _STATVFS.pack(block_size, block_size, blocks, files, 255))


class Session:
    def __init__(
        self, fuse: Libfuse, handlers: Mapping[str, Callable[..., None]], options: list[str]
    ) -> None:
        self._library = fuse.library
        self._callbacks = []  # must outlive the session
        table = (c_void_p * _SLOTS)()
        for name, (slot, arguments) in _OPERATIONS.items():
            self._callbacks.append(CFUNCTYPE(None, *arguments)(handlers[name]))
            table[slot] = ctypes.cast(self._callbacks[-1], c_void_p)
        escaped = (option.replace("\\", "\\\\").replace(",", "\\,") for option in options)
        argv = (c_char_p * 4)(b"fsmount", b"-o", os.fsencode(",".join(escaped)), None)
        head = (ctypes.byref(_Arguments(3, argv, 0)), table, c_size_t(ctypes.sizeof(table)))
        with _complaints() as complaint:
            if hasattr(self._library, "fuse_session_new_versioned"):
                built_for = (c_int * 4)(3, 14, 0, 0)
                self._session = self._call("new_versioned", c_void_p, *head, built_for, None)
            else:
                self._session = self._call("new", c_void_p, *head, None)
            if not self._session:
                raise MountError(f"libfuse refused the options: {complaint()}")

    def _call(self, name: str, result: Any, *arguments: Any) -> Any:
        function = self._library[f"fuse_session_{name}"]
        function.restype = result
        return function(*arguments)

    def mount(self, mount_point: str) -> None:
        """Returns once the kernel and libfuse have shaken hands."""
        session = c_void_p(self._session)
        with _complaints() as complaint:
            if self._call("mount", c_int, session, os.fsencode(mount_point)):
                raise MountError(f"cannot mount on {mount_point}: {complaint()}")
            self._device = self._call("fd", c_int, session)
            request = ctypes.create_string_buffer(128)  # an empty struct fuse_buf
            if self._call("receive_buf", c_int, session, request) > 0:
                self._call("process_buf", None, session, request)
                if not self._call("exited", c_int, session):
                    return
            self._call("unmount", None, session)
            raise MountError(f"the kernel did not take up the mount: {complaint()}")

    def serve(self) -> None:
        """Hand requests to the handlers, on this thread, until the mount is gone."""
        self._call("loop", c_int, c_void_p(self._session))

    def store(self, node_id: int, content: bytearray) -> None:
        """Put all of a file in the page cache. It waits for any page that is being read."""
        notice = _STORE.pack(_STORE.size + len(content), _NOTIFY_STORE, node_id, len(content))
        try:  # noqa: SIM105 - `suppress` would cost as much as the write
            os.writev(self._device, (notice, content))
        except OSError:
            pass  # the kernel will ask for it

    def is_connected(self) -> bool:
        """False once the mount is gone, or was aborted."""
        poll = select.poll()
        poll.register(self._device, 0)
        return not poll.poll(0)

    def disconnect(self) -> None:
        """Fails the requests that wait, even if a thread stuck in the source keeps the process."""
        self._call("exit", None, c_void_p(self._session))
        os.close(self._device)


@contextmanager
def _complaints() -> Iterator[Callable[[], str]]:
    """Catch what libfuse and fusermount3 print, to make it part of our own message."""
    (caught, writer), original = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC), os.dup(2)
    os.dup2(writer, 2)
    os.close(writer)

    def text() -> str:
        lines = []
        with suppress(BlockingIOError):
            lines = os.read(caught, 4096).decode(errors="replace").splitlines()
        return "; ".join(lines) or "no cause was given"

    try:
        yield text
    finally:
        os.dup2(original, 2)
        os.close(original)
        os.close(caught)
