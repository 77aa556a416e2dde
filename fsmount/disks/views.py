"""The ways to see one partition: as stored, decrypted, and as it was at each shadow copy."""

from __future__ import annotations

from dataclasses import dataclass, field

from fsmount.disks.faults import FAULTS, cause
from fsmount.disks.filesystems.base import Member, Pool
from fsmount.disks.identify import Contents, identify
from fsmount.disks.layers import bitlocker, shadows
from fsmount.disks.layout import Part
from fsmount.disks.maps import mapped_later
from fsmount.disks.volume import Volume
from fsmount.doubts import Doubts, Kind
from fsmount.errors import PasswordError, SourceError
from fsmount.evidence import container as described
from fsmount.evidence.container import Container, Partition
from fsmount.streams.base import Missing, Stream
from fsmount.text import decode


@dataclass
class View:
    raw_name: str
    volume: Volume
    folder: str | None = None  # None if another view shows its files, or it is known to have none
    contents: Contents = field(default_factory=Contents)
    members: list[Member] = field(default_factory=list)  # if it holds a pool
    is_snapshot: bool = False


def views_of(container: Container, part: Part) -> list[View]:
    """Also fills in what `info` says of the partition."""
    partition, name = part.partition, part.partition.name
    part.volume.show_as(name)
    views = [View(f"{name}.raw", part.volume, None if part.is_overlay else name, part.contents)]
    if part.contents.kind == bitlocker.KIND:
        views[0].folder = None
        views += _decrypted(container, partition, part.volume)
    if views[-1].folder:
        views += _shadow_copies(container, partition, views[-1].volume)
    for view in views:
        if isinstance(pool := view.contents.opened, Pool):
            try:
                view.members = open_members(container.doubts, view, pool)
            except SourceError as failure:
                view.contents = Contents(pool.kind)
                view.volume.note(failure)
            partition.volumes += map(_describe, view.members)
    return views


def open_members(doubts: Doubts, view: View, pool: Pool) -> list[Member]:
    members = pool.members(
        lambda why: view.volume.caution(Kind.DAMAGED_FOLDER, f"may lack volumes: {why}")
    )
    for member in members:
        if member.refusal:
            kind, why = member.refusal
            doubts.add(kind, f"{view.folder}/{decode(member.name)} {why}")
    return members


def _describe(member: Member) -> described.Volume:
    is_locked = member.refusal is not None and member.refusal[0] is Kind.LOCKED
    snapshots = [snapshot for snapshot, _ in member.snapshots]
    return described.Volume(decode(member.name), member.encryption, is_locked, snapshots)


def _decrypted(container: Container, partition: Partition, stored: Volume) -> list[View]:
    clear = _clear_volume(container, stored)
    partition.encryption, partition.locked = bitlocker.KIND, clear is None
    if clear is None:
        return []
    contents = identify(clear)
    partition.file_system = contents.kind or partition.file_system
    return [View(f"{partition.name}.clear.raw", clear, partition.name, contents)]


def _clear_volume(container: Container, stored: Volume) -> Volume | None:
    def unlock_late() -> Stream:
        return _unlocked(stored) or Missing(stored.size, "BitLocker does not open")

    try:
        stream = _unlocked(stored)
    except SourceError:
        stream = mapped_later(stored.size, unlock_late)
    if stream is None:
        return None
    clear = Volume(container, stream)
    clear.show_as(stored.name)
    return clear


def _unlocked(stored: Volume) -> Stream | None:
    """Raises only if the medium fails."""
    stored.damage = None
    try:
        return bitlocker.unlock(stored)
    except PasswordError as refusal:
        stored.caution(Kind.LOCKED, f"is locked by BitLocker: {refusal}")
    except FAULTS as fault:
        what = f"holds BitLocker, which cannot be opened ({cause(fault)})"
        stored.caution(Kind.DAMAGED_FOLDER, f"{what}; only {stored.name}.raw is shown")
    return None


def identify_late(container: Container, view: View) -> Contents:
    """For a view that the medium would not give at first. It may turn out to be encrypted."""
    view.volume.damage = None
    contents = identify(view.volume)
    if contents.kind == bitlocker.KIND and (clear := _clear_volume(container, view.volume)):
        view.volume = clear
        return identify(clear)
    return contents


def _shadow_copies(container: Container, partition: Partition, live: Volume) -> list[View]:
    is_wanted, views = container.options.snapshots, []
    # Unless they are to be shown, a listing lacks nothing for want of them.
    kind = Kind.DAMAGED_FOLDER if is_wanted else Kind.FEATURE_IGNORED
    try:
        copies = shadows.find(live)
    except FAULTS as fault:
        live.caution(kind, f"has shadow copies that cannot be listed: {fault}")
        return []
    for number, (time, stream) in enumerate(copies, 1):
        name = f"{partition.name}@{number}"
        partition.snapshots.append(described.Snapshot(name, time))
        if is_wanted and stream:
            volume = Volume(container, stream)
            volume.show_as(name)
            views.append(View(f"{name}.raw", volume, name, identify(volume), is_snapshot=True))
        elif is_wanted:
            container.doubts.add(Kind.MISSING_DATA, f"{name} has its data on another volume")
    return views
