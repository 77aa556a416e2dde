import io
import json

import pytest
import pyvshadow

from fsmount.errors import DamageError, SourceError
from fsmount.tree.tree import ROOT
from tests.support import commands, windows
from tests.support.bitlocker import BitLocker
from tests.support.shadows import BLOCK, HEADER_AT, Shadowed, time_of
from tests.support.sweeps import Medium
from tests.support.windows import FILES, SHADOW_ROOM, file_of, read, warned, with_secret

TEXTS = {"p1@1": FILES["hello.txt"], "p1@2": b"second\n", "p1": b"live\n"}


@pytest.fixture(scope="module")
def states(tmp_path_factory):
    changes = {"hello.txt": TEXTS["p1@2"], "new": b"new"}, {"hello.txt": TEXTS["p1"]}
    return windows.ntfs_states(tmp_path_factory.mktemp("ntfs"), *changes)


@pytest.fixture(scope="module")
def shadowed(states):
    return Shadowed(states, SHADOW_ROOM)


@pytest.fixture(scope="module")
def image(shadowed, tmp_path_factory):
    path = tmp_path_factory.mktemp("disk") / "disk.raw"
    path.write_bytes(shadowed.data)
    return path


def assert_shows_each(container):
    assert {name: read(container, f"{name}/hello.txt") for name in TEXTS} == TEXTS


def test_each_copy_is_the_volume_as_it_was(shadowed, states):
    judge = pyvshadow.volume()
    judge.open_file_object(io.BytesIO(shadowed.data))
    with with_secret(shadowed.data, snapshots=True) as container:
        assert_shows_each(container)
        for number in range(2):
            shown = read(container, f"p1@{number + 1}.raw")
            assert shown == judge.get_store(number).read(len(shown))
            assert shown[BLOCK:SHADOW_ROOM] == states[number][BLOCK:SHADOW_ROOM]
        assert not warned(container)


def test_without_the_option_they_are_only_described(shadowed):
    with with_secret(shadowed.data) as container:
        assert set(container.tree.children(ROOT)) == {b"disk.raw", b"p1.raw", b"p1"}
        snapshots = container.images[0].partitions[0].snapshots
        assert [(s.name, s.time) for s in snapshots] == [("p1@1", time_of(1)), ("p1@2", time_of(2))]


def test_inside_bitlocker(shadowed):
    with with_secret(BitLocker(shadowed.data).stored, snapshots=True) as container:
        assert_shows_each(container)


def test_a_store_on_another_volume_has_a_warning_and_no_folder(states):
    with with_secret(Shadowed(states, SHADOW_ROOM, [1]).data, snapshots=True) as container:
        assert "p1@1 has its data on another volume" in warned(container)["missing-data"]
        assert b"p1@1" not in container.tree.children(ROOT)
        assert read(container, "p1@2/hello.txt") == TEXTS["p1@2"]


def test_a_copy_older_than_one_on_another_volume_is_not_filled_from_the_live_one(states):
    with (
        with_secret(Shadowed(states, SHADOW_ROOM, [2]).data, snapshots=True) as container,
        pytest.raises(DamageError),
    ):
        read(container, "p1@1.raw")


def test_a_cut_volume_keeps_its_copies(shadowed):
    with with_secret(shadowed.data[:-BLOCK], snapshots=True) as container:
        assert_shows_each(container)


@pytest.mark.parametrize("place", [lambda _: HEADER_AT, lambda shadowed: shadowed.catalog])
def test_a_lost_catalog_is_warned_of(shadowed, place):
    medium = Medium(shadowed.data, place(shadowed), place(shadowed) + 512)
    with with_secret(medium, snapshots=True) as container:
        assert "shadow copies that cannot be listed" in warned(container)["damaged-folder"]
        assert read(container, "p1/hello.txt") == TEXTS["p1"]


@pytest.mark.parametrize("is_wiped", [False, True])
def test_a_lost_list_of_blocks_costs_that_copy_and_the_older_ones(shadowed, is_wiped):
    for number, place in enumerate(shadowed.lists):
        wiped = shadowed.data[:place] + bytes(512) + shadowed.data[place + 512 :]
        medium = Medium(wiped) if is_wiped else Medium(shadowed.data, place, place + 512)
        with with_secret(medium, snapshots=True) as container:
            assert "damaged-folder" in warned(container)
            with pytest.raises(DamageError, match="list of a shadow copy's blocks"):
                file_of(container, "p1@1.raw").read(0, 1)
            assert (b"p1@2" in container.tree.children(ROOT)) == (number == 0)


def test_a_list_that_the_medium_withholds_is_read_later(shadowed):
    medium = Medium(shadowed.data, shadowed.lists[1], shadowed.lists[1] + 512, SourceError)
    with with_secret(medium, snapshots=True) as container:
        medium.end = 0
        assert_shows_each(container)
        assert "damaged-folder" not in warned(container)


def test_damage_in_the_live_volume_costs_a_copy_only_those_sectors(shadowed):
    noise = FILES["noise.bin"]
    start = shadowed.data.index(noise) + 1024
    medium = Medium(shadowed.data, start, start + 512)
    with with_secret(medium, snapshots=True, fill_damage=True) as container:
        assert read(container, "p1@1/noise.bin") == noise[:1024] + bytes(512) + noise[1536:]


def test_a_file_and_its_older_self_never_share_an_inode(image, mount):
    point, plain = mount(image, "-o", "browse,snapshots"), mount(image, "-o", "browse")
    numbers = [path.lstat().st_ino for path in point.rglob("*")]
    assert len(numbers) == len(set(numbers)) > 60
    assert (point / "p1/hello.txt").stat().st_ino == (plain / "p1/hello.txt").stat().st_ino
    assert "2020-09-14T12:26:40.1234567" in json.dumps(commands.info(point))


def test_timelines_ls_and_extract_take_the_option(image, tmp_path):
    for command in (["bodyfile"], ["timeline"], ["ls", "-R"]):
        assert "p1@1/hello.txt" in commands.fsmount(*command, image, "-o", "snapshots").out
    assert "p1@1" not in commands.fsmount("ls", "-R", image).out
    commands.fsmount("extract", image, "p1@2/hello.txt", "--to", tmp_path, "-o", "snapshots")
    assert (tmp_path / "p1@2/hello.txt").read_bytes() == TEXTS["p1@2"]
