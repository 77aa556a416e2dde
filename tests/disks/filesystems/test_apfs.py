import io
import json
import os
import stat
import struct

import pyfsapfs
import pytest

import fsmount
from fsmount.disks.filesystems.apfs.checksum import is_sound
from fsmount.errors import DamageError
from tests.support import aff4, apfs, apfs_objects, commands, disks, mac, sweeps
from tests.support.apfs import Container, Volume
from tests.support.apfs_objects import BLOCK
from tests.support.filesystems import browsed
from tests.support.mac import File, noise

EVERYDAY = mac.everyday_files()
EVERYDAY["clone"] = File(b"hello\n", clone_of=EVERYDAY["hello.txt"])
EVERYDAY["holes"] = File(bytes(8192) + b"middle".ljust(3 * BLOCK, b"\0") + b"end")
FILES = EVERYDAY | mac.each_compression()
FILES["packed/in a stream"] = mac.compressed(9, mac.TEXT[:5000])
SMALL = dict(list(EVERYDAY.items())[:14])
SNAPSHOTS = {"monday": {"a": File(b"first"), "gone": File(b"x")}, "tuesday": {"a": File(b"second")}}


def seen(tmp_path, data, **options):
    (tmp_path / "disk.raw").write_bytes(data)
    return browsed(tmp_path / "disk.raw", **options)


def one_file(text, name="V", **fields):
    return Volume(name, {"a": File(text)}, **fields)


def judged(data, password=None):
    container = pyfsapfs.container()
    container.open_file_object(io.BytesIO(data))
    volume = container.get_volume(0)
    if password:
        volume.set_password(password)
        assert volume.unlock()
    return volume


@pytest.mark.parametrize("shape", [{}, {"most": 2}, {"block_size": 16384}], ids=str)
def test_each_fact_of_each_file(tmp_path, shape):
    volumes = [Volume("Data", FILES), Volume("Exact", SMALL, incompatible=0)]
    found = seen(tmp_path, Container(volumes, **shape).data)
    mac.assert_shown(found, FILES, "Data/")
    mac.assert_shown(found, SMALL, "Exact/")
    assert not found.warnings


@pytest.mark.parametrize("password", [None, "secret"])
def test_libfsapfs_reads_our_writer_alike(password):
    files = EVERYDAY if password else FILES
    volume = Volume("V", files, passwords=[password] * bool(password))
    judge = judged(Container([volume], most=6).data, password)
    for path, file in files.items():
        entry = judge.get_file_entry_by_path("/" + path)
        assert (entry.file_mode, entry.owner_identifier) == (file.mode, 501), path
        # It does not decode stored data of type 9 and 10, nor a stored chunk of LZFSE.
        if stat.S_ISREG(file.mode) and not path.startswith(("packed/9", "packed/1", "packed/in")):
            assert entry.read(entry.size) == file.content, path


def test_inodes_and_times_agree_with_the_sleuth_kit(tmp_path):
    data = Container([Volume("V", SMALL)]).data
    entry = seen(tmp_path, data).entries["V/hello.txt"]
    block = str(data.index(b"APSB") // BLOCK)
    text = disks.tool("istat", "-P", "apfs", "-B", block, tmp_path / "disk.raw", str(entry.inode))
    times = {"Created": entry.btime_ns, "Content Modified": entry.mtime_ns}
    times |= {"Attributes Modified": entry.ctime_ns, "Accessed": entry.atime_ns}
    facts = dict(line.partition(":")[::2] for line in text.decode().splitlines())
    assert facts["Filename"].strip() == "hello.txt"
    for label, time in times.items():
        assert f".{time % 10**9:09} (UTC)" in facts[label]


def test_through_a_mount(tmp_path, mount):
    volumes = [Volume("Data", EVERYDAY, SNAPSHOTS), Volume("a/b", SMALL), Volume("Data", {})]
    (tmp_path / "disk.raw").write_bytes(Container(volumes).data)
    point = mount(tmp_path / "disk.raw", "-o", "browse,snapshots")
    data = point / "p1/Data"
    assert len(os.listdir(point / "p1")) == 5
    assert (data / "null").stat().st_rdev == os.makedev(3, 0x10002)
    assert os.getxattr(data / "hello.txt", "user.large") == noise(6000)
    assert (data / "a/first name").samefile(data / "a/b/second name")
    with open(data / "holes", "rb", buffering=0) as file:
        assert (file.seek(0, os.SEEK_DATA), file.seek(8192, os.SEEK_HOLE)) == (8192, 8192 + BLOCK)
    numbers = [p.lstat().st_ino for p in point.glob("p1/**/*") if p.name != "second name"]
    assert len(numbers) == len(set(numbers))
    described = commands.info(point)["images"][0]["partitions"][0]["volumes"]
    assert [volume["name"] for volume in described] == ["Data", "a/b", "Data"]
    assert "2020-09-13T12:26:42.987654321" in json.dumps(described[0]["snapshots"][1])


@pytest.mark.parametrize("passwords", [(), ("secret",)])
def test_snapshots(tmp_path, passwords):
    data = Container([one_file(b"live", snapshots=SNAPSHOTS, passwords=passwords)], most=4).data
    found = seen(tmp_path, data, snapshots=True, password="secret")
    assert found.contents == {
        "V/a": b"live",
        "V@monday/a": b"first",
        "V@monday/gone": b"x",
        "V@tuesday/a": b"second",
    }
    assert not found.warnings
    assert seen(tmp_path, data, password="secret").contents == {"V/a": b"live"}


def test_timelines_ls_and_extract_take_snapshots(tmp_path):
    image = tmp_path / "disk.raw"
    image.write_bytes(Container([one_file(b"live", snapshots=SNAPSHOTS)]).data)
    assert "/p1/V@monday/gone" in commands.fsmount("timeline", image, "-o", "snapshots").out
    commands.fsmount("extract", image, "--to", tmp_path / "out", "-o", "snapshots")
    assert (tmp_path / "out/p1/V@tuesday/a").read_bytes() == b"second"


class TestCheckpoints:
    @pytest.fixture
    def made(self):
        return Container(*([one_file(text)] for text in (b"oldest", b"older", b"newest")))

    def test_the_newest_wins_over_a_stale_block_0(self, tmp_path, made):
        assert seen(tmp_path, made.data)[1:] == ({"V/a": b"newest"}, "")
        assert judged(made.data).get_file_entry_by_path("/a").read() == b"newest"

    @pytest.mark.parametrize("junk", [b"x", bytes(BLOCK)])
    def test_a_bad_newest_one_is_warned_of(self, tmp_path, made, junk):
        made.data[made.superblocks[2] : made.superblocks[2] + len(junk)] = junk
        found = seen(tmp_path, made.data)
        assert found.contents == {"V/a": b"older"}
        assert "may have lost its latest checkpoint" in found.warnings

    def test_a_bad_older_one_is_no_loss(self, tmp_path, made):
        made.data[made.superblocks[1] + 999] ^= 1
        assert seen(tmp_path, made.data)[1:] == ({"V/a": b"newest"}, "")

    @pytest.mark.parametrize("junk", [b"x", bytes(BLOCK)])
    def test_block_0_may_be_lost(self, tmp_path, junk):
        data = Container([one_file(b"text")]).data
        found = seen(tmp_path, junk + data[len(junk) :])
        assert (found.contents, found.warnings[:11]) == ({"V/a": b"text"}, "backup-used")

    def test_one_of_an_earlier_container_is_ignored(self, tmp_path, made):
        block = made.data[made.superblocks[0] :][:BLOCK]
        block[16:24], block[72:88] = struct.pack("<Q", 999), bytes(16)
        made.data[4 * BLOCK : 5 * BLOCK] = apfs_objects.summed(block)
        assert seen(tmp_path, made.data)[1:] == ({"V/a": b"newest"}, "")

    def test_a_block_that_was_used_again_is_not_taken_for_its_older_self(self, tmp_path, made):
        made.data[made.leaves[-1] + 16] = 99
        apfs_objects.mend(made.data, made.leaves[-1])
        found = seen(tmp_path, made.data)
        assert not found.contents
        assert "damaged-folder" in found.warnings


def test_a_bad_node_costs_only_its_records(tmp_path):
    files = {f"many/{n}": File(b"%d" % n) for n in range(200)}
    made = Container([Volume("V", files)], most=10)
    for leaf, fewest in ((made.leaves[5], 190), (made.leaves[-5], 195)):  # of names, of inodes
        data = bytearray(made.data)
        data[leaf + 2000] ^= 1
        found = seen(tmp_path, data)
        right = [p for p, file in files.items() if found.contents.get(f"V/{p}") == file.data]
        assert fewest <= len(right) < 200
        assert "does not match its checksum" in found.warnings


class TestEncryption:
    @pytest.mark.parametrize("key_length", [32, 16])
    def test_the_password_of_any_user(self, tmp_path, key_length):
        volume = Volume("V", EVERYDAY, passwords=["one", "zwölf"], key_length=key_length)
        data = Container([volume]).data
        assert b"hello" not in data
        for password in volume.passwords:
            found = seen(tmp_path, data, password=password)
            mac.assert_shown(found, EVERYDAY, "V/")
            assert not found.warnings

    @pytest.mark.parametrize("password", [None, "wrong-secret"])
    def test_a_locked_volume_stops_no_other(self, tmp_path, password):
        volumes = [one_file(b"", "Locked", passwords=["x"], snapshots=SNAPSHOTS), one_file(b"open")]
        found = seen(tmp_path, Container(volumes).data, password=password, snapshots=True)
        assert list(found.entries) == ["", "V", "V/a"]
        assert found.warnings.startswith("locked: p1/Locked is locked")
        assert "password_file" in found.warnings
        with fsmount.open(tmp_path / "disk.raw", password=password) as evidence:
            facts = evidence.info()
        locked = facts["images"][0]["partitions"][0]["volumes"][0]
        assert (locked["encryption"], locked["locked"]) == ("FileVault", True)
        assert len(locked["snapshots"]) == 2
        assert "wrong-secret" not in json.dumps(facts)

    @pytest.mark.parametrize(
        ("fields", "flags", "words"),
        [
            ({"incompatible": apfs.SEALED | apfs.CASE_INSENSITIVE}, 0, "sealed"),
            ({"flags": 0}, 0, "hardware"),
            ({"flags": 0, "passwords": ["x"]}, 0, "hardware"),
            ({"conversion": 9, "passwords": ["x"]}, apfs.SOFTWARE_CRYPTO, "being encrypted"),
        ],
    )
    def test_what_cannot_be_opened_is_named(self, tmp_path, fields, flags, words):
        volumes = [one_file(b"", "System", **fields), one_file(b"open")]
        found = seen(tmp_path, Container(volumes, flags=flags).data, password="x")
        assert found.contents == {"V/a": b"open"}
        assert "p1/System" in found.warnings
        assert words in found.warnings

    def test_one_that_the_imager_decrypted(self, tmp_path):
        found = seen(tmp_path, Container([one_file(b"text", flags=apfs.ONE_KEY)], flags=0).data)
        assert found.contents == {"V/a": b"text"}
        assert "decrypted by the imager" in found.warnings

    def test_damage_is_an_error_and_zeros_fill_after_decryption(self):
        data = Container([one_file(noise(BLOCK), passwords=["x"])]).data
        start = (1 + apfs.RING + 8 + 1) * BLOCK + 512  # after the volume's keybag
        medium = sweeps.Medium(data, start + 1, start + 2)
        with sweeps.opened(medium, password=lambda: b"x", fill_damage=True) as container:
            shown = container.open(container.tree.lookup(b"p1/V/a")).read(0, BLOCK)
        assert shown == noise(BLOCK)[:512] + bytes(512) + noise(BLOCK)[1024:]


def test_content_that_is_elsewhere_has_its_size_and_an_error(tmp_path):
    files = {"cloud": mac.undecodable(0x80000001), "bitmap": mac.undecodable(14)}
    found = seen(tmp_path, Container([Volume("V", files)]).data)
    assert found.entries["V/cloud"].size == 1000
    assert "iCloud" in str(found.contents["V/cloud"])
    assert "LZBITMAP" in str(found.contents["V/bitmap"])


def as_aff4(path, pieces, size):
    """As Digital Collector is said to write it. Only the pieces were acquired."""
    writer, entries, at = aff4.Aff4Writer(), [], 0
    for offset, data in pieces.items():
        entries.append((offset, len(data), at, f"{aff4.MAP}/data"))
        at += len(data)
    writer.stream(b"".join(pieces.values()), f"{aff4.MAP}/data", codec="lz4")
    writer.map(entries, size, aff4.MAP, "aff4:mapGapDefaultStream aff4:UnknownData")
    schema = "https://blackbagtech.com/aff4/Schema#"
    writer.say(
        aff4.IMAGE,
        f"a aff4:DiscontiguousImage, aff4:Image, <{schema}APFSContainerImage>",
        f"aff4:dataStream <{aff4.MAP}>",
        "aff4:blockSize 4096",
        f"<{schema}APFSContainerType> <{schema}APFSStandardContainerType>",
        f"<{schema}ContainsUnallocated> false",
    )
    return writer.write(path)


def used_blocks(data):
    blocks = {at: bytes(data[at : at + BLOCK]) for at in range(0, len(data), BLOCK)}
    return {at: block for at, block in blocks.items() if any(block)}


def test_inside_an_aff4_image_of_exabytes_with_unknown_gaps(tmp_path, mount):
    pieces = used_blocks(Container([Volume("V", EVERYDAY)]).data)
    del pieces[next(at for at, block in pieces.items() if block.startswith(b"1960"))]
    image = as_aff4(tmp_path / "mac.aff4", pieces, (1 << 62) + (1 << 40))
    found = browsed(image)
    assert "not acquired" in str(found.contents["V/old"])
    mac.assert_shown(found, {path: file for path, file in EVERYDAY.items() if path != "old"}, "V/")
    assert found.warnings.startswith("not-acquired")
    assert "\n" not in found.warnings
    assert (mount(image, "-o", "browse") / "p1/V/hello.txt").read_bytes() == b"hello\n"
    assert "/p1/V/hello.txt" in commands.fsmount("bodyfile", image).out


@pytest.mark.parametrize("has_both", [True, False])
def test_a_fusion_drive(tmp_path, has_both):
    """Its slow disk lies at 4 EiB. A block that waits in the cache is out of date there."""
    slow = 1 << 62
    made = Container([Volume("V", {name: File(name.encode() * 9) for name in "abc"})])
    pieces, data = {}, made.data
    for name in (b"b", b"c"):
        place = data.index(name * 9)
        pieces[slow + place] = data[place : place + BLOCK]
        extent = data.index(struct.pack("<QQ", BLOCK, place // BLOCK), made.leaves[0])
        struct.pack_into("<Q", data, extent + 8, (slow + place) // BLOCK)
        apfs_objects.mend(data, extent)
    blocks = apfs_objects.Blocks(len(data) // BLOCK)
    dirty = [(struct.pack("<Q", (slow + place) // BLOCK), struct.pack("<QII", 9, 1, 1))]
    middle = blocks.physical_tree(1, 0x15, dirty, fixed=(8, 16))
    data += blocks.data[len(data) :]
    for at in (0, *made.superblocks):
        data[at + 65] = 1
        struct.pack_into("<Q", data, at + 1352, middle)
        apfs_objects.mend(data, at)
    if has_both:
        found = browsed(as_aff4(tmp_path / "mac.aff4", {0: data} | pieces, slow + len(data)))
        assert found.contents["V/b"] == b"b" * 9
    else:
        found = seen(tmp_path, data)
        assert isinstance(found.contents["V/b"], DamageError)
        assert "half of a Fusion drive" in found.warnings
    assert found.contents["V/a"] == b"a" * 9
    assert isinstance(found.contents["V/c"], DamageError)


@pytest.mark.parametrize("passwords", [(), ("x",)])
def test_the_damage_sweep(passwords):
    files = SMALL | {"packed": mac.compressed(8, mac.TEXT[:70_000]), "holes": EVERYDAY["holes"]}
    volumes = [Volume("V", files, SNAPSHOTS, passwords), one_file(b"text", "W")]
    data = Container(volumes[1:], volumes, most=12).data
    options = {"snapshots": True, "password": lambda: b"x"}
    sweeps.lose_each_page(data, **options)
    if not passwords:
        sweeps.cut_short(data, **options)
        sweeps.fail_for_a_moment(data, 30, **options)
        large = data.index(noise(6000))  # no checksum covers the value of a large attribute
        sweeps.wipe_each_block(data, BLOCK, spared=[large, large + BLOCK], **options)


@pytest.mark.parametrize("size", [BLOCK, 3 * BLOCK, 64 * BLOCK])
def test_the_checksum_of_any_block(size):
    for block in (noise(size), b"\xff" * size):
        sound = bytearray(apfs_objects.summed(block))
        assert is_sound(sound)
        sound[-1] ^= 1
        assert not is_sound(sound)
