"""What is measured. Each run is on a fresh mount, and its bytes are checked afterwards."""

import hashlib
import io
import json
import os
import random
import sys
import tarfile
import time
import zipfile
from contextlib import nullcontext

from scripts.benchmark import inputs
from scripts.benchmark.harness import fresh_mount, on_one_core, require, timed
from scripts.benchmark.inputs import GIB, MIB, sha1_of

IMAGE_BUDGET = round(256 * MIB / 1e6) + 150
PHONE_ENTRIES, _FILES, _MAP_ENTRIES = 635_000, 100_000, 1_000_000


def read_whole(results, work, who, program, source, digest, *flags):
    with fresh_mount(program, source) as mount:
        results.add(work, who, timed("dd", f"if={mount.raw}", "of=/dev/null", "bs=1M", *flags)[0])
        require(sha1_of(mount.raw) == digest, f"{who} on {source.name}")
        if program == "fsmount":
            results.add(f"{work}, peak memory", who, mount.peak_megabytes())


def aff(results, folder, rounds):
    raw, image = inputs.disk(folder, GIB), inputs.disk_aff(folder, GIB)
    digest, listing = sha1_of(raw), timed("fls", "-r", raw)[1]
    offsets = [n * 4096 for n in random.Random(1).sample(range(GIB // 4096), 300)]
    expected = _read_at(raw, offsets)[1]
    whole, scattered, walk = "AFF, `dd bs=1M`", "AFF, 300 random 4 KiB reads", "AFF, `fls -r`"
    for _ in range(rounds):
        for program in ("fsmount", "affuse"):
            read_whole(results, whole, program, program, image, digest)
            with fresh_mount(program, image) as mount:
                seconds, found = _read_at(mount.raw, offsets)
                require(found == expected, f"{program}: {scattered}")
                results.add(scattered, program, seconds)
            with fresh_mount(program, image) as mount:
                seconds, found = timed("fls", "-r", "-i", "raw", mount.raw)
                require(found == listing, f"{program}: {walk}")
                results.add(walk, program, seconds)
    results.faster(whole, "affuse", 3)
    results.faster(scattered, "affuse", 2)
    results.faster(walk, "affuse", 2)
    results.budget(f"{whole}, peak memory", IMAGE_BUDGET, "MB")


def _read_at(path, offsets):
    with open(path, "rb", buffering=0) as file:
        start = time.perf_counter()
        blocks = [os.pread(file.fileno(), 4096, offset) for offset in offsets]
        return time.perf_counter() - start, blocks


def aff4(results, folder, rounds):
    raw, peer = inputs.disk(folder, GIB), "affuse on the raw file"
    digest = sha1_of(raw)
    for codec, label, target in (("snappy", "Snappy", 0.6), ("lz4", "LZ4", 0.7)):
        image, work = inputs.disk_aff4(folder, GIB, codec), f"AFF4 ({label}), `dd bs=1M`"
        sha1_of(image)  # into the page cache, where the raw file is
        for _ in range(rounds):
            read_whole(results, work, "fsmount", "fsmount", image, digest)
            read_whole(results, work, peer, "affuse", raw, digest)
        results.faster(work, peer, target)
    results.budget(f"{work}, peak memory", IMAGE_BUDGET, "MB")


def verify(results, folder, rounds):
    image, digest = inputs.disk_aff(folder, GIB), sha1_of(inputs.disk(folder, GIB))
    work, peer = "AFF, `fsmount verify`", "`affinfo -m -S`"
    for _ in range(rounds):
        seconds, report = timed("fsmount", "verify", "--json", image)
        require(json.loads(report)["computed"][0]["sha1"] == digest, work)
        results.add(work, "fsmount", seconds)
        seconds, report = timed("affinfo", "-m", "-S", image)
        require(digest.upper() in report.decode().replace(" ", "").upper(), peer)
        results.add(work, peer, seconds)
    results.faster(work, peer, 2)


def clbx(results, folder, rounds):
    archive = inputs.phone(folder, PHONE_ENTRIES)
    small = {"fsmount": inputs.SMALL_FILES_FOLDER, "ratarmount": "filesystem2/mobile/small"}
    sizes, contents = _phone_facts(archive, small["ratarmount"])
    ready, memory = "CLBX, command to usable mount", "CLBX, peak memory after a full walk"
    body = "CLBX, `fsmount bodyfile` from the archive"
    ways = {"one core": on_one_core, "free": nullcontext}
    walk, pack = "CLBX, first `find -printf`, {}", "CLBX, `tar` of 20,000 files, {}"
    for _ in range(rounds):
        for way, placement in ways.items():
            for program, small_folder in small.items():
                with placement(), fresh_mount(program, archive) as mount:
                    # tar goes first, so that both meet entries that the kernel has not seen.
                    seconds, packed = timed("tar", "-C", mount.point / small_folder, "-c", ".")
                    require(_tar_digests(packed) == contents, f"{program}: tar")
                    results.add(pack.format(way), program, seconds)
                    tops = ["."] if program == "fsmount" else ["filesystem1", "filesystem2"]
                    seconds, found = timed("find", *tops, "-printf", "%y %s %T@\n", cwd=mount.point)
                    files = (line.split() for line in found.splitlines() if line.startswith(b"f"))
                    require(sorted(int(f[1]) for f in files) == sizes, f"{program}: find")
                    results.add(walk.format(way), program, seconds)
                    if way == "free":
                        results.add(ready, program, mount.seconds)
                    if program == "fsmount":
                        results.add(memory, program, mount.peak_megabytes())
        seconds, lines = timed("fsmount", "bodyfile", archive)
        require(lines.count(b"|-rw") == len(sizes), body)
        results.add(body, "fsmount", seconds)
    results.faster(ready, "ratarmount", 3.5)
    for work in (walk, pack):
        for way in ways:
            target = 5 if (work, way) == (walk, "one core") else 3
            results.faster(work.format(way), "ratarmount", target)
    results.add(body, "ratarmount's mount", results.median(ready, "ratarmount"))
    results.share(body, "ratarmount's mount", 0.5)
    results.budget(memory, 400, "MB")


def _phone_facts(archive, small_folder):
    with zipfile.ZipFile(archive) as opened:
        files = [i for i in opened.infolist() if i.filename[0] == "f" and not i.is_dir()]
        small = (opened.read(i) for i in files if i.filename.startswith(small_folder))
        return sorted(i.file_size for i in files), sorted(hashlib.md5(d).digest() for d in small)


def _tar_digests(packed):
    with tarfile.open(fileobj=io.BytesIO(packed)) as tar:
        return sorted(hashlib.md5(tar.extractfile(m).read()).digest() for m in tar if m.isfile())


_PARSE_WITH_RDFLIB = """
import sys, time, zipfile, rdflib
turtle = zipfile.ZipFile(sys.argv[1]).read("information.turtle")
start = time.perf_counter()
graph = rdflib.Graph().parse(data=turtle, format="turtle")
print(time.perf_counter() - start, len(graph))
"""


def logical(results, folder, rounds):
    image, peer = inputs.logical(folder, _FILES), "rdflib's parse"
    work = "AFF4-L of 100,000 files, command to usable mount"
    for _ in range(rounds):
        with fresh_mount("fsmount", image) as mount:
            last = mount.point / inputs.logical_name(_FILES - 1)
            require(last.read_bytes() == b"file %d\n" % (_FILES - 1), work)
            results.add(work, "fsmount", mount.seconds)
        seconds, triples = timed(sys.executable, "-c", _PARSE_WITH_RDFLIB, image)[1].split()
        require(int(triples) == 11 * _FILES, peer)
        results.add(work, peer, float(seconds))
    results.faster(work, peer, 8)


def startup(results, folder, rounds):
    image = inputs.small_aff4(folder)
    for _ in range(3 * rounds):
        results.add("`fsmount --help`", "fsmount", timed("fsmount", "--help")[0])
        with fresh_mount("fsmount", image) as mount:
            results.add("Mounting a small AFF4", "fsmount", mount.seconds)
    results.budget("`fsmount --help`", 0.15, "s")
    results.budget("Mounting a small AFF4", 0.7, "s")


def growth(results, folder, rounds):
    def read_raw(mount, _):
        return timed("dd", f"if={mount.raw}", "of=/dev/null", "bs=1M")[0]

    def read_map(mount, entries):
        seconds = read_raw(mount, entries)
        expected = hashlib.sha1((b"data" * 128 + bytes(512)) * (entries // 2)).hexdigest()
        require(sha1_of(mount.raw) == expected, "the long map")
        return seconds

    def read_disk(mount, size):
        seconds = read_raw(mount, size)
        require(sha1_of(mount.raw) == sha1_of(inputs.disk(folder, size)), "the disk")
        return seconds

    def walk(mount, files):
        seconds, found = timed("find", mount.point, "-type", "f", "-printf", "%s\n")
        require(len(found.split()) >= files * 0.8, "the walk")
        return seconds

    cases = {
        "Map of 1,000,000 entries, mount and read": (inputs.long_map, _MAP_ENTRIES, read_map),
        "Folder of 100,000 files, mount and walk": (inputs.full_folder, _FILES, walk),
        "Deflated member of 1 GiB, mount and read": (inputs.deflated_member, GIB, read_disk),
        "AFF of 1 GiB, mount and read": (inputs.disk_aff, GIB, read_disk),
        "CLBX of 635,000 entries, mount and walk": (inputs.phone, PHONE_ENTRIES, walk),
        "AFF4-L of 100,000 files, mount and walk": (inputs.logical, _FILES, walk),
    }
    for work, (make, full, use) in cases.items():
        for label, size in (("tenth", full // 10), ("full", full)):
            source = make(folder, size)
            for _ in range(rounds):
                with fresh_mount("fsmount", source) as mount:
                    results.add(work, (label, "t"), mount.seconds + use(mount, size))
                    results.add(work, (label, "m"), mount.peak_megabytes())
        results.growth(work)


SUITES = {s.__name__: s for s in (aff, aff4, verify, clbx, logical, startup, growth)}
