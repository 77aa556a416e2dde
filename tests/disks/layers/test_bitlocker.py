import io
import json
import struct
import zlib

import pybde
import pytest

from fsmount.disks.layers import bitlocker as layer
from fsmount.disks.maps import FileMap
from fsmount.errors import DamageError, SourceError
from fsmount.streams.base import Bytes
from fsmount.streams.fill import ZEROS
from fsmount.tree.tree import ROOT
from tests.support import bitlocker, commands, disks, sweeps, tables, windows
from tests.support.bitlocker import AREA, CHUNK, CIPHERS, BitLocker
from tests.support.disks import MIB
from tests.support.sweeps import Medium
from tests.support.windows import FILES, file_of, read, warned, with_secret

PASSWORD = "grüne Tür 🔑"
RECOVERY = "466895-217492-569250-069608-104434-135707-527241-083622"
OLDER_RECOVERY = "000011-000022-000033-000044-000055-000066-000077-720885"
STARTUP = bytes(range(50, 82))


@pytest.fixture(scope="module")
def ntfs(tmp_path_factory):
    return windows.ntfs_states(tmp_path_factory.mktemp("ntfs"))[0]


@pytest.fixture(scope="module")
def fat(tmp_path_factory):
    return windows.fat_volume(tmp_path_factory.mktemp("fat"))


@pytest.fixture(scope="module")
def suspended(ntfs):
    return BitLocker(ntfs)


@pytest.fixture(scope="module")
def guarded(ntfs):
    return BitLocker(
        ntfs,
        [
            bitlocker.tpm(),
            bitlocker.recovery_password(OLDER_RECOVERY),
            bitlocker.recovery_password(RECOVERY),
            bitlocker.password(PASSWORD),
            bitlocker.startup_key(bytes(32)),
            bitlocker.startup_key(STARTUP),
        ],
    )


def by_libbde(stored, password=None):
    volume = pybde.volume()
    if password:
        volume.set_password(password)
    volume.open_file_object(io.BytesIO(stored))
    return volume.read()


def assert_unlocks(locked, stored=None, expected=(), **options):
    with with_secret(stored or locked.stored, **options) as container:
        assert warned(container).keys() == set(expected), warned(container)
        assert read(container, "p1.clear.raw") == locked.clear
        assert read(container, "p1.raw") == (stored or locked.stored)
        assert {name: read(container, f"p1/{name}") for name in FILES} == FILES


def changed(data, place, new):
    return data[:place] + new + data[place + len(new) :]


def with_metadata(locked, change):
    """Each copy is changed, and has the right checksum."""
    stored = bytearray(locked.stored)
    for place in locked.places:
        end = place + 16 * struct.unpack_from("<H", stored, place + 8)[0]
        stored[place:end] = change(stored[place:end])
        struct.pack_into("<I", stored, end + 4, zlib.crc32(stored[place:end]))
    return stored


@pytest.mark.parametrize("cipher", CIPHERS)
def test_each_cipher_on_a_volume_that_is_partly_encrypted(fat, cipher):
    locked = BitLocker(fat, cipher=cipher, layout="to-go", encrypted_size=65536 + 512)
    assert fat.index(FILES["noise.bin"]) < 65536 < fat.index(FILES["noise.bin"][-100:])
    assert by_libbde(locked.stored) == locked.clear
    assert_unlocks(locked)


def test_a_suspended_volume_needs_no_secret(suspended):
    assert by_libbde(suspended.stored) == suspended.clear
    with sweeps.opened(Medium(suspended.stored), password=pytest.fail) as container:
        assert read(container, "p1.clear.raw") == suspended.clear


@pytest.mark.parametrize("cipher", ["xts-256", "cbc-128"])
def test_sectors_of_4096_bytes(tmp_path, cipher):
    [volume] = windows.ntfs_states(tmp_path, sector=4096)
    locked = BitLocker(volume, cipher=cipher, sector=4096)
    assert by_libbde(locked.stored) == locked.clear
    assert_unlocks(locked)


def test_vista_gets_its_boot_sector_back(ntfs):
    locked = BitLocker(ntfs, cipher="cbc-128", layout="vista")
    assert by_libbde(locked.stored)[64:] == locked.clear[64:]
    assert_unlocks(locked)
    stored = changed(locked.stored, locked.places[1], bytes(512))
    assert_unlocks(locked, stored, ["backup-used"])


@pytest.mark.parametrize("layout", ["7", "to-go"])
def test_fat_inside(fat, layout):
    assert_unlocks(BitLocker(fat, layout=layout))


@pytest.mark.parametrize("cipher", ["xts-128", "diffuser-128"])
def test_a_boot_sector_that_states_no_sector_size(fat, cipher):
    locked = BitLocker(fat, cipher=cipher, layout="to-go", encrypted_size=16384)
    assert_unlocks(locked, changed(locked.stored, 11, bytes(2)))


def test_a_decrypted_volume_that_keeps_its_mark(ntfs):
    locked = BitLocker(ntfs, decrypted=True)
    assert by_libbde(locked.stored) == locked.clear
    assert_unlocks(locked)


def test_libbde_reads_where_our_map_disagrees(suspended, monkeypatch):
    monkeypatch.setattr(layer, "directly", lambda stored, *_: Bytes(bytes(stored.size)))
    assert_unlocks(suspended)


@pytest.mark.parametrize("cipher", ["xts-128", "xts-256", "cbc-128", "cbc-256"])
def test_our_map_reads_where_it_agrees(fat, cipher):
    """Else the library would hide any fault in it."""
    locked = BitLocker(fat, cipher=cipher, encrypted_size=len(fat) - AREA)
    with with_secret(locked.stored) as container, pytest.MonkeyPatch.context() as patch:
        patch.setattr("fsmount.disks.layers.library.Library.call", pytest.fail)
        assert read(container, "p1.clear.raw") == locked.clear


def test_a_password(guarded):
    assert by_libbde(guarded.stored, PASSWORD) == guarded.clear
    assert_unlocks(guarded, password=PASSWORD)


def test_the_second_recovery_password_however_it_is_typed(guarded):
    assert_unlocks(guarded, password=RECOVERY.replace("-", " ") + " ")


def test_a_startup_key(guarded, tmp_path):
    (tmp_path / "key.BEK").write_bytes(bitlocker.key_file(STARTUP))
    judge = pybde.volume()
    judge.read_startup_key(str(tmp_path / "key.BEK"))
    judge.open_file_object(io.BytesIO(guarded.stored))
    assert judge.read() == guarded.clear
    assert_unlocks(guarded, key_file=str(tmp_path / "key.BEK"))


@pytest.mark.parametrize("content", [bitlocker.key_file(b"x" * 32), b"-----BEGIN", None])
def test_a_wrong_key_file_leaves_it_locked(guarded, tmp_path, content):
    if content is not None:
        (tmp_path / "key").write_bytes(content)
    with with_secret(guarded.stored, key_file=str(tmp_path / "key")) as container:
        assert "the key file does not unlock it" in warned(container)["locked"]


def test_a_volume_with_only_a_tpm_says_so(fat):
    with with_secret(BitLocker(fat, [bitlocker.tpm()]).stored, "guess") as container:
        assert "such as a TPM" in warned(container)["locked"]


@pytest.fixture(scope="module")
def disk(guarded, fat, tmp_path_factory):
    folder = tmp_path_factory.mktemp("disk")
    (folder / "1").write_bytes(guarded.stored)
    (folder / "2").write_bytes(fat)
    disks.partitioned(folder / "disk.raw", [folder / "1", folder / "2"])
    return folder / "disk.raw"


@pytest.mark.parametrize("secret", ["", "wrong-secret"])
def test_a_locked_volume_says_how_to_unlock_it_and_the_rest_mounts(disk, mount, secret):
    point = mount(disk, "-o", "browse", env={"FSMOUNT_PASSWORD": secret})
    assert {p.name for p in point.glob("p*")} == {"p1.raw", "p2.raw", "p2"}
    assert (point / "p2/hello.txt").read_bytes() == FILES["hello.txt"]
    facts = commands.info(point)
    [warning] = facts["warnings"]["locked"]["examples"]
    for hint in ("password_file", "FSMOUNT_PASSWORD", "key_file"):
        assert hint in warning
    assert str(bitlocker.identifier(RECOVERY)).upper() in warning
    partition = facts["images"][0]["partitions"][0]
    assert (partition["encryption"], partition["locked"]) == ("BitLocker", True)
    assert "wrong-secret" not in json.dumps(facts)


def test_a_mount_serves_native_tools_and_shows_no_secret(disk, guarded, point, tmp_path):
    secret = {"FSMOUNT_PASSWORD": OLDER_RECOVERY}
    done = commands.fsmount("mount", disk, point, "-o", "browse", env=secret)
    assert b"noise.bin" in disks.tool("fls", point / "p1.clear.raw")
    assert (point / "p1.clear.raw").read_bytes() == guarded.clear
    assert commands.stats(point)["cache"]["bytes"] >= len(guarded.clear)
    outputs = [done.stdout, done.stderr, *commands.files_under(point / ".fsmount").values()]
    report = tmp_path / "report.html"
    commands.fsmount("verify", disk, "--report", report, env=secret, status=4)  # no hash is stored
    assert b"BitLocker" in report.read_bytes()
    assert b"720885" not in b"".join([*outputs, report.read_bytes()])


@pytest.mark.parametrize("number", range(3))
def test_one_bad_copy_of_the_metadata(suspended, number):
    place = suspended.places[number]
    for offset, new in [(0, bytes(4096)), (18, b"\x01"), (200, b"\xaa\xbb")]:
        assert_unlocks(suspended, changed(suspended.stored, place + offset, new), ["backup-used"])
    with with_secret(Medium(suspended.stored, place, place + AREA)) as container:
        assert read(container, "p1.clear.raw") == suspended.clear


@pytest.mark.parametrize("cipher", ["xts-128", "diffuser-128"])
def test_copies_of_the_metadata_past_a_cut(fat, cipher):
    locked = BitLocker(fat, cipher=cipher, layout="to-go", encrypted_size=65536)
    cut = locked.places[1]
    with with_secret(locked.stored[:cut]) as container:
        assert warned(container).keys() >= {"backup-used", "missing-data"}
        clear = file_of(container, "p1.clear.raw")
        assert clear.read(8192, cut - 8192) == locked.clear[8192:cut]
        for offset in (0, cut + 3 * AREA):  # the first sectors had been moved past it
            with pytest.raises(DamageError):
                clear.read(offset, 1)


def test_with_no_sound_copy_nothing_is_decrypted(suspended):
    stored = bytearray(suspended.stored)
    for place in suspended.places:
        stored[place + 18] ^= 1
    with with_secret(stored) as container:
        assert set(container.tree.children(ROOT)) == {b"disk.raw", b"p1.raw"}
        assert "every copy of its metadata is damaged" in warned(container)["damaged-folder"]


def test_a_key_that_fails_its_mac_is_not_used(fat):
    def spoil(copy):
        copy[copy.rindex(struct.pack("<3H", 3, 5, 1)) + 50] ^= 1
        return copy

    locked = BitLocker(fat, layout="to-go")
    stored = with_metadata(locked, spoil)
    assert by_libbde(stored)[:512] != locked.clear[:512]  # noise, and no error
    with with_secret(stored) as container:
        assert "the key of its sectors is damaged" in warned(container)["damaged-folder"]


def test_the_range_that_was_being_converted_is_warned_of(ntfs):
    locked = BitLocker(ntfs, encrypted_size=MIB)
    stored = with_metadata(locked, lambda copy: changed(copy, 24, struct.pack("<I", 4096)))
    assert_unlocks(locked, stored, ["feature-ignored"])


@pytest.mark.parametrize("cipher", ["xts-128", "diffuser-128"])
@pytest.mark.parametrize("error", [DamageError, SourceError])
def test_damage_below_costs_its_sectors_and_zeros_fill_after_decryption(fat, cipher, error):
    locked = BitLocker(fat, cipher=cipher, encrypted_size=65536)
    start = fat.index(FILES["noise.bin"]) + 5 * 512
    medium = Medium(locked.stored, start + 100, start + 600, error)
    with with_secret(medium) as container:
        with pytest.raises(error) as failure:
            read(container, "p1.clear.raw")
        assert failure.value.start == start
    with with_secret(medium, fill_damage=True) as container:
        assert read(container, "p1.clear.raw") == changed(locked.clear, start, bytes(1024))
        assert read(container, "p1/noise.bin") == changed(FILES["noise.bin"], 5 * 512, bytes(1024))
        medium.end = 0
        assert read(container, "p1/noise.bin") == FILES["noise.bin"]


def test_metadata_that_the_medium_withholds_is_read_later(suspended):
    medium = Medium(suspended.stored, suspended.places[0], suspended.moved_to, SourceError)
    with with_secret(medium) as container:
        with pytest.raises(SourceError):
            read(container, "p1.clear.raw")
        medium.end = 0
        assert read(container, "p1/noise.bin") == FILES["noise.bin"]
        assert read(container, "p1.clear.raw") == suspended.clear


def test_a_boot_sector_that_the_medium_withholds_is_read_later(suspended, tmp_path):
    (tmp_path / "volume").write_bytes(suspended.stored)
    [start] = disks.partitioned(tmp_path / "disk", [tmp_path / "volume"])
    medium = Medium((tmp_path / "disk").read_bytes(), start, start + 512, SourceError)
    with with_secret(medium) as container:
        medium.end = 0
        assert read(container, "p1/noise.bin") == FILES["noise.bin"]


@pytest.fixture(scope="module")
def used_space_only(ntfs):
    return BitLocker(ntfs, is_used=lambda offset: offset // CHUNK % 3)


def test_used_space_only(used_space_only):
    locked = used_space_only
    assert by_libbde(locked.stored) == locked.clear
    assert_unlocks(locked)
    assert_unlocks(locked, changed(locked.stored, locked.maps + 21, b"\x80"))  # one of two indexes


def test_a_map_of_used_space_past_4_gib(used_space_only):
    """libbde takes 32 bits of its place."""
    locked, far = used_space_only, 1 << 32
    index = changed(locked.stored[locked.maps :][:72], 36, bytes(4))
    index = changed(index, 64, struct.pack("<Q", far))
    index = changed(index, 36, struct.pack("<I", zlib.crc32(index)))
    stored = FileMap(far + 4096)
    stored.add(0, 4 * MIB, Bytes(changed(locked.stored, locked.maps, index)), 0)
    stored.add(far, 4096, Bytes(locked.stored), locked.maps + 3 * 4096)
    with sweeps.opened(stored.stream(ZEROS)) as container:
        assert "without libbde's check" in warned(container)["feature-ignored"]
        assert read(container, "p1.clear.raw")[: 3 * MIB] == locked.clear[: 3 * MIB]


def test_a_damaged_map_of_used_space_costs_its_region(used_space_only):
    locked = used_space_only
    with with_secret(changed(locked.stored, locked.maps + 8192 + 1024 + 40, b"\0")) as container:
        assert "has lost a map" in warned(container)["missing-data"]
        clear = file_of(container, "p1.clear.raw")
        assert clear.read(2 * MIB, 2 * MIB) == locked.clear[2 * MIB :]
        with pytest.raises(DamageError, match="whether it is encrypted"):
            clear.read(MIB, 1)


@pytest.mark.parametrize(
    "sweep", [sweeps.lose_each_page, sweeps.cut_short, sweeps.fail_for_a_moment]
)
def test_the_damage_sweep(fat, sweep):
    sweep(BitLocker(fat).stored)


def test_what_is_locked_is_not_called_absent(disk, tmp_path):
    assert "out of reach (locked" in commands.fsmount("cat", disk, "p1/hello.txt", status=3).err
    commands.fsmount("extract", disk, "--to", tmp_path)
    assert tables.manifest(tmp_path)["/p1"]["result"] == "skipped: it is locked"
