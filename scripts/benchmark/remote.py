"""Evidence on a web server at 127.0.0.1, and batches."""

import os
import tempfile
from pathlib import Path

from scripts.benchmark import inputs
from scripts.benchmark.harness import fresh_mount, require, timed
from scripts.benchmark.inputs import GIB, sha1_of
from tests.support import commands, servers

_DELAY = 0.02
_PHONE_ENTRIES, _BATCH_ENTRIES = 118_000, 20_000  # a sixth of them are folders


def urls(results, folder, rounds):
    for name in servers.outside_settings():
        del os.environ[name]
    images = {"AFF4": inputs.disk_aff4(folder, GIB, "snappy"), "AFF": inputs.disk_aff(folder, GIB)}
    digest = sha1_of(inputs.disk(folder, GIB))
    with servers.counting(folder) as server:
        server.delay = _DELAY
        for kind, image in images.items():
            _image(results, server, kind, image, digest, rounds)
        _phone(results, server, inputs.phone(folder, _PHONE_ENTRIES))


def _image(results, server, kind, image, digest, rounds):
    sha1_of(image)  # into the page cache
    opening, whole = (
        f"{kind} at a URL, fetched to mount",
        f"{kind} at a URL, 20 ms away, `dd bs=1M`",
    )
    peer = "the local file"
    for _ in range(rounds):
        for who, source in (("fsmount", server.url(image.name)), (peer, image)):
            server.requests.clear()
            with fresh_mount("fsmount", source) as mount:
                results.add(opening, who, 100 * server.sent / image.stat().st_size)
                results.add(whole, who, timed("dd", f"if={mount.raw}", "of=/dev/null", "bs=1M")[0])
                require(sha1_of(mount.raw) == digest, whole)
    results.budget(opening, 2, "%")
    results.share(whole, peer, 2)


def _phone(results, server, phone):
    work = "A phone of 100,000 files at a URL, mounting"
    server.requests.clear()
    with fresh_mount("fsmount", server.url(phone.name)) as mount:
        results.add(work, "fsmount", len(server.requests))
        files = timed("find", mount.point, "-type", "f")[1].count(b"\n")
        require(files >= 100_000, f"{work}: it has {files} files")
    results.budget(work, 60, "requests")


def batch(results, folder, rounds):
    sources = [inputs.phone(folder, _BATCH_ENTRIES)] * 8
    work, peer = "`batch timeline`, eight phones, two jobs", "one job"
    expected = timed("fsmount", "timeline", sources[0])[1]
    for _ in range(rounds):
        for who, jobs in (("fsmount", "2"), (peer, "1")):
            with tempfile.TemporaryDirectory(dir=folder) as to:
                command = "fsmount", "batch", "timeline", *sources, "--to", to, "--jobs", jobs
                results.add(work, who, timed(*command)[0])
                require(list(commands.files_under(Path(to)).values()).count(expected) == 8, work)
    results.share(work, peer, 0.65)


SUITES = {"urls": urls, "batch": batch}
