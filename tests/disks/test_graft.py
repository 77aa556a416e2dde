from fsmount.disks import limits
from tests.support import aff, disks, sweeps
from tests.support.commands import PROJECT, body_lines, files_under, fsmount, unreadable_ranges
from tests.support.disks import MIB, acquired, debugfs, tool


def test_a_folder_that_loops_costs_only_itself(mount, tmp_path, sample_files):
    raw = disks.ext(tmp_path / "disk", sample_files)
    debugfs(raw, "ln Docs Docs/deep/loop")
    point = mount(acquired(raw), "-o", "browse")
    assert files_under(point / "p1") == files_under(sample_files)
    assert "/p1/Docs/deep/loop loops" in fsmount("bodyfile", point, status=1).err


def without_block(raw, path):
    """An AFF that lacks the first block of the file or folder at `path`."""
    block = int(debugfs(raw, f"blocks {path}").splitlines()[-1].split()[0])
    segments = aff.segments_for(raw.read_bytes(), 4096)
    kept = [segment for segment in segments if segment[0] != b"page%d" % block]
    return aff.write_segments(raw.with_suffix(".aff"), kept)


def test_a_damaged_folder_costs_only_itself(mount, tmp_path, sample_files):
    raw = disks.ext(tmp_path / "disk", sample_files, options=["-b", "4096"])
    point = mount(without_block(raw, "Docs/deep"), "-o", "browse")
    expected = {n: d for n, d in files_under(sample_files).items() if "deep" not in n}
    assert files_under(point / "p1") == expected
    assert "may lack entries" in fsmount("bodyfile", point, status=1).err
    assert "/p1/Docs/deep may lack entries" in fsmount("info", point).out


def test_damage_under_a_file_costs_only_its_block(mount, tmp_path, sample_files):
    name = "Docs/deep/er/noise.bin"
    raw = disks.ext(tmp_path / "disk", sample_files, options=["-b", "4096"])
    point = mount(without_block(raw, name), "-o", "browse")
    assert unreadable_ranges(point / "p1" / name, (sample_files / name).read_bytes()) == [(0, 4096)]


def test_an_absolute_link_leads_to_the_root_of_its_own_file_system(mount, tmp_path, folder):
    (folder / "Docs/absolute").symlink_to("/hello.txt")
    (folder / "Docs/climbs").symlink_to("../../../hello.txt")
    point = mount(disks.ext(tmp_path / "disk", folder), "-o", "browse,symlinks=confined")
    for name in ("absolute", "climbs"):
        assert (point / "p1/Docs" / name).resolve() == point / "p1/hello.txt"


def test_only_mactime_has_the_special_mode_bits(tmp_path, folder):
    for name, mode in {"hello.txt": 0o4755, "empty": 0o2640, "Docs": 0o1777}.items():
        (folder / name).chmod(mode)
    raw = disks.ext(tmp_path / "disk", folder)
    theirs = body_lines(tool("fls", "-m", "/p1", raw).decode())
    ours, plain = (
        body_lines(fsmount("bodyfile", "--dialect", d, raw).out) for d in ("mactime", "extended")
    )
    for name in ("/p1/hello.txt", "/p1/empty", "/p1/Docs"):
        assert ours[name][3][1:] == theirs[name][3][3:] != plain[name][3][1:]
    assert plain["/p1/hello.txt"][3] == "-rwxr-xr-x"


def test_st_ino_is_unique_and_does_not_depend_on_the_order_of_entering(tmp_path, sample_files):
    disks.partitioned(tmp_path / "disk", [disks.ext(tmp_path / "ext", sample_files, 2 * MIB)] * 2)

    def inos(first):
        with sweeps.opened(sweeps.Medium((tmp_path / "disk").read_bytes())) as container:
            container.tree.lookup(first)
            return {path: container.tree.inos[node] for path, node in container.tree.walk()}

    found = inos(b"p1/Docs/deep")
    assert found == inos(b"p2/Docs/deep/er")
    assert len(set(found.values())) == len(found)


def test_the_docs_state_each_limit():
    text = (PROJECT / "docs/disks.md").read_text()
    for bound in (each for each in vars(limits).values() if isinstance(each, limits.Bound)):
        assert f"| {bound.what} | {bound.most:,}" in text
