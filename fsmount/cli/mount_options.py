"""The `-o` options, which mean the same on every command."""

from __future__ import annotations

import grp
import os
import pwd
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from decimal import Decimal

from fsmount.errors import UsageError
from fsmount.mount.settings import MountSettings
from fsmount.options import DEFAULT_CACHE_SIZE

# Each option as it is written, and what it does. The help and the manual page are made of these.
DOCUMENTED = {
    "cache_size=SIZE": "Memory for decoded chunks, such as 512M or 1GiB. The default is 256M.",
    "password_file=FILE": "Take the password from the first line of FILE.",
    "key_file=FILE": "A PEM private key for encrypted evidence, or a BitLocker startup key (.BEK).",
    "part=FILE": "A further part of the set that lies in another folder. May be repeated.",
    "damaged=error|zeros": "Fail reads of damaged ranges (the default), or fill them with zeros.",
    "symlinks=stored|confined": "Show targets as stored (the default), or keep them in the mount.",
    "browse": "Also show a disk image's partitions, and the files in them.",
    "verify": "Check each chunk against its stored hash as it is read.",
    "snapshots": "With browse, also show NTFS shadow copies and APFS snapshots.",
    "salvage": "Open a ZIP whose directory is lost, by walking it from the front.",
    "format=raw": "Take the source as a raw image, whatever it holds.",
    "index=DIR": "Keep what opening finds out in DIR, so that the next opening is quick.",
    "s3_role": "With no S3 keys given, use the machine's own role. Else requests go unsigned.",
    "uid=N": "Show this owner on every file.",
    "gid=N": "Show this group on every file.",
    "umask=OCTAL": "Hide these permission bits.",
    "exec": "Allow programs in the evidence to be run.",
    "nosymfollow": "Have the kernel follow no symlink in the mount. Only root may ask for it.",
    "allow_other": "Let in every user who can reach the mount point.",
    "guarded": "Refuse allow_other unless a folder above the mount point keeps other users out.",
}
_FOR_FUSE = re.compile(
    r"allow_other|allow_root|default_permissions|auto_unmount|(fs|def|root)?context=.*", re.DOTALL
)
# What mount(8), systemd and scripts for other FUSE programs pass, and that changes nothing here.
_WITHOUT_EFFECT = re.compile(
    r"""
    |ro|rw|defaults|_netdev|owner|group|silent|loud|a?sync|dirsync
    |(no)?(suid|dev|auto|users?|mand|iversion|(dir|rel|strict)?atime|lazytime)
    |(x-|comment=|user=|user_id=|group_id=|helper=|uhelper=).*
    |nonempty|use_ino|readdir_ino|direct_io|kernel_cache|(no)?auto_cache|big_writes|large_read
    |intr|hard_remove|a?sync_read|clone_fd
    |(fsname|subtype|max_(read|write|readahead|threads|idle_threads|background))=.*
    |(entry|attr|negative|ac_attr)_timeout=.*
    """,
    re.VERBOSE | re.IGNORECASE | re.DOTALL,
)
# These matter only until the mount is made, and the first two say where secrets lie.
_FOR_MOUNTING = (
    "password_file",
    "key_file",
    "part",
    "index",
    "guarded",
    "debug",
    "remount",
    "nofail",
)
# An option runs to a comma that is neither in double quotes nor after a backslash.
_OPTION = re.compile(r'(?:\\,|"[^"]*"|[^,])+')
_SIZE = re.compile(r"([0-9]{1,20}(?:\.[0-9]{1,9})?) ?(?:([kmgt])(?:i?b)?|b)?", re.IGNORECASE)


@dataclass
class ParsedOptions:
    cache_size: int = DEFAULT_CACHE_SIZE
    password_file: str | None = None
    key_file: str | None = None
    parts: list[str] = field(default_factory=list)
    fill_damage: bool = False
    confine_symlinks: bool = False
    browse: bool = False
    verify: bool = False
    raw: bool = False
    salvage: bool = False
    snapshots: bool = False
    index: str | None = None
    s3_role: bool = False
    remount: bool = False
    nofail: bool = False
    ignored: set[str] = field(default_factory=set, compare=False)
    mount: MountSettings = field(default_factory=MountSettings)


def parse(texts: Iterable[str], sloppy: bool = False) -> ParsedOptions:
    """`sloppy` passes over unknown options, as `mount -s` asks."""
    parsed = ParsedOptions()
    for option in (match.strip() for text in texts for match in _OPTION.findall(text)):
        name, has_value, value = option.partition("=")
        name, value = name.strip(), value.strip().replace("\\,", ",")
        if len(value) > 1 and value[0] == value[-1] == '"':
            value = value[1:-1]
        usage = next((usage for usage in DOCUMENTED if usage.partition("=")[0] == name), None)
        if usage and (("=" in usage) != bool(has_value) or (has_value and not value)):
            raise UsageError(f"the option {option} should be written {usage}")
        if _FOR_FUSE.fullmatch(option):
            if option not in parsed.mount.fuse_options:
                parsed.mount.fuse_options.append(option)
        elif not _apply(parsed, name, value):
            if not (sloppy or _WITHOUT_EFFECT.fullmatch(option)):
                known = ", ".join(DOCUMENTED)
                raise UsageError(f"unknown option {name}. Known are {known}, and mount(8)'s own")
            parsed.ignored.add(option)
            continue
        if name not in _FOR_MOUNTING:
            parsed.mount.written.append(option)
    return parsed


def _apply(parsed: ParsedOptions, name: str, value: str) -> bool:
    match name:
        case "cache_size":
            parsed.cache_size = parse_size(value)
        case "password_file" | "key_file" | "index":
            setattr(parsed, name, os.path.expanduser(value))
        case "part":
            parsed.parts.append(os.path.expanduser(value))
        case "damaged":
            parsed.fill_damage = _choice(name, value, "error", "zeros")
        case "symlinks":
            parsed.confine_symlinks = _choice(name, value, "stored", "confined")
        case "format":
            parsed.raw = _choice(name, value, "auto", "raw")
        case "browse" | "verify" | "salvage" | "snapshots" | "s3_role" | "remount" | "nofail":
            setattr(parsed, name, True)
        case "uid":
            parsed.mount.uid = _identity(name, value, lambda user: pwd.getpwnam(user).pw_uid)
        case "gid":
            parsed.mount.gid = _identity(name, value, lambda group: grp.getgrnam(group).gr_gid)
        case "umask":
            if not re.fullmatch("0?[0-7]{1,3}", value):
                raise UsageError(f"umask={value} is not an octal mask such as 027")
            parsed.mount.umask = int(value, 8)
        case "exec" | "noexec":
            parsed.mount.executable = name == "exec"
        case "symfollow" | "nosymfollow":
            parsed.mount.nosymfollow = name == "nosymfollow"
        case "guarded" | "debug":
            setattr(parsed.mount, name, True)
        case _:
            return False
    return True


def parse_size(text: str) -> int:
    """K, M, G and T are powers of 1024, however they are spelt."""
    match = _SIZE.fullmatch(text)
    if not match:
        raise UsageError(f"cache_size={text} is not a size. Write it like 512M or 1GiB")
    return int(Decimal(match[1]) * 1024 ** " kmgt".index((match[2] or " ").lower()))


def _choice(name: str, value: str, off: str, on: str) -> bool:
    if value.lower() not in (off, on):
        raise UsageError(f"{name}={value} is not known. Use {name}={off} or {name}={on}")
    return value.lower() == on


def _identity(name: str, value: str, look_up: Callable[[str], int]) -> int:
    try:
        number = int(value) if re.fullmatch("[0-9]{1,10}", value) else look_up(value)
    except KeyError:
        number = -1
    if not 0 <= number < 0xFFFFFFFF:
        raise UsageError(f"{name}={value} is neither a valid number nor a known name")
    return number
