"""Coverage-guided fuzzing. Each target runs in a process of its own, as libFuzzer never returns."""

import argparse
import re
import struct
import subprocess
import sys
import tempfile
from contextlib import suppress
from functools import partial
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["fsmount"]):
    # The readers load on demand, which would be too late.
    from fsmount.cli import mount_options
    from fsmount.errors import UsageError
    from tests.support import hostile

from tests.support import aff, disks
from tests.support.zips import write_zip

FINDINGS = Path(__file__).parents[1] / "build/fuzz"


def whole_file(seed):
    def target(path):
        def use(data):
            path.write_bytes(data)
            hostile.use_everything(path, fill_damage=bool(len(data) % 2))

        return [seed(path)], use

    return target


def one_member(kind):
    """The first byte picks the member that the rest replaces. The ZIP around it stays sound."""

    def target(path):
        members = hostile.sample_members(kind, path)
        names = [name for name in members if not name.startswith("filesystem")]

        def use(data):
            changed = members | {names[data[0] % len(names)]: data[1:]} if data else members
            hostile.use_everything(write_zip(path, changed), fill_damage=bool(len(data) % 2))

        return [bytes([number]) + members[name] for number, name in enumerate(names)], use

    return target


def disk(make):
    """Each three bytes name a place in the image's structures, and what to put there."""

    def target(path):
        folder = path.with_name("files")
        (folder / "a/b").mkdir(parents=True)
        (folder / "a/café.txt").write_bytes(b"text")
        volume = make(path.with_name("volume"), folder)
        disks.partitioned(path, [volume])
        image = path.read_bytes()
        used = [m.start() for m in re.finditer(b"[^\0\xff]", image[: 1200 * 1024])]

        def use(data):
            changed = bytearray(image)
            for place, value in struct.iter_unpack("<HB", data[: min(len(data) // 3, 20) * 3]):
                changed[used[place // 2 % len(used)] + place % 2] = value
            hostile.use_everything(aff.write_aff(path, changed), browse=True)

        return [bytes(3)], use

    return target


def ufd(path):
    write_zip(path.with_name("a.zip"), {"version": b"CLBX-0.3.1"})
    return whole_file(lambda _: b"[Dumps]\r\nFileDump=a.zip\r\n[SHA256]\r\na.zip=00\r\n")(path)


def options(_):
    def use(data):
        with suppress(UsageError):  # an argument cannot hold a NUL
            mount_options.parse([data.replace(b"\0", b"").decode(errors="surrogateescape")])

    return [b'cache_size=1.5GiB,key_file="a,b",uid=0,umask=027,damaged=zeros,x-a'], use


TARGETS = {
    "aff": whole_file(lambda _: hostile.sample_aff()),
    "zip": whole_file(hostile.sample_zip),
    **{kind: one_member(kind) for kind in hostile.KINDS},
    "fat": disk(partial(disks.fat, size=disks.MIB)),
    "ext": disk(partial(disks.ext, size=disks.MIB, options=["-O", "^has_journal"])),
    "ufd": ufd,
    "options": options,
}


def fuzz(name, scratch, flags):
    seeds, use = TARGETS[name](scratch / "evidence")
    (scratch / "seeds").mkdir()
    for number, seed in enumerate(seeds):
        (scratch / "seeds" / str(number)).write_bytes(seed)
    inputs = [] if Path(flags[-1]).is_file() else [str(scratch / "seeds")]
    atheris.Setup([name, *flags, *inputs], use)
    atheris.Fuzz()


def main():
    parser = argparse.ArgumentParser("scripts/fuzz", description="Fuzz fsmount's own parsers.")
    parser.add_argument(
        "targets", nargs="*", metavar="TARGET", help=f"any of: {', '.join(TARGETS)}"
    )
    parser.add_argument("--seconds", type=int, default=180, help="how long each target runs")
    parser.add_argument("--replay", metavar="FILE", help="run the target on one saved finding")
    parser.add_argument("--scratch", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if unknown := set(arguments.targets) - TARGETS.keys():
        parser.error(f"no such target: {', '.join(sorted(unknown))}")
    FINDINGS.mkdir(parents=True, exist_ok=True)
    if arguments.scratch:
        [name] = arguments.targets
        flags = [f"-max_total_time={arguments.seconds}", "-timeout=20", "-verbosity=0"]
        flags += [f"-artifact_prefix={FINDINGS}/{name}-", "-print_final_stats=1"]
        fuzz(name, arguments.scratch, flags + [arguments.replay] * bool(arguments.replay))
    failed = []
    for name in arguments.targets or TARGETS:
        print(f"Fuzzing {name}", file=sys.stderr)
        with tempfile.TemporaryDirectory(prefix="fsmount-fuzz-") as scratch:
            command = [sys.executable, "-m", __spec__.name, name, f"--scratch={scratch}"]
            command += [f"--seconds={arguments.seconds}", f"--replay={arguments.replay or ''}"]
            failed += [name] * bool(subprocess.run(command).returncode)
    sys.exit(f"Faults in {', '.join(failed)}. Their inputs are in {FINDINGS}" if failed else 0)


main()
