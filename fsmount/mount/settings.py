"""How a mount is made and shown. What evidence it reads, and how, is in fsmount.options."""

from __future__ import annotations

from dataclasses import dataclass, field

FILE_SYSTEM_TYPE = "fuse.fsmount"


@dataclass
class MountSettings:
    # Show this owner and group on everything, instead of the recorded ones.
    uid: int | None = None
    gid: int | None = None
    # Permission bits to hide.
    umask: int = 0
    # Let programs in the evidence be run.
    executable: bool = False
    # Have the kernel follow no symlink in the mount.
    nosymfollow: bool = False
    # Refuse allow_other where it would let every local user in.
    guarded: bool = False
    # Handed to libfuse as they are, such as allow_other.
    fuse_options: list[str] = field(default_factory=list)
    # Have libfuse log each request.
    debug: bool = False
    # The options that shape the mount, as they were written. It shows them in stats.json.
    written: list[str] = field(default_factory=list, compare=False)
