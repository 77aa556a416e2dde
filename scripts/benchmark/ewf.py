"""E01, against libewf's own tools."""

import json

from scripts.benchmark import inputs
from scripts.benchmark.harness import require, timed
from scripts.benchmark.inputs import GIB, generated, sha1_of
from scripts.benchmark.suites import IMAGE_BUDGET, read_whole
from tests.support import disks


@generated("disk-{}.E01")
def disk_e01(path, size):
    raw = inputs.disk(path.parent, size)
    options = "-q", "-u", "-c", "fast", "-d", "sha1", "-S", "2GiB"
    disks.tool("ewfacquire", *options, "-t", path.with_suffix(""), raw)


def e01(results, folder, rounds):
    image, digest = disk_e01(folder, GIB), sha1_of(inputs.disk(folder, GIB))
    sha1_of(image)  # into the page cache
    whole, check, peer = "E01, `dd bs=1M`", "E01, `fsmount verify`", "`ewfverify`"
    direct = "E01, `dd bs=1M iflag=direct`"
    for _ in range(rounds):
        for program in ("fsmount", "ewfmount"):
            read_whole(results, whole, program, program, image, digest)
            read_whole(results, direct, program, program, image, digest, "iflag=direct")
        seconds, report = timed("fsmount", "verify", "--json", image)
        require(json.loads(report)["computed"][0]["sha1"] == digest, check)
        results.add(check, "fsmount", seconds)
        # It computes the MD5 alone. fsmount also checks the SHA-1.
        seconds, report = timed("ewfverify", "-q", image)
        require(b"SUCCESS" in report, peer)
        results.add(check, peer, seconds)
    results.faster(whole, "ewfmount", 2.5)
    results.faster(direct, "ewfmount", None)
    results.faster(check, peer, 1)
    results.budget(f"{whole}, peak memory", IMAGE_BUDGET, "MB")


SUITES = {"e01": e01}
