"""Coverage-guided fuzzing. Each target runs in a process of its own, as libFuzzer never returns."""

import argparse
import importlib
import pkgutil
import subprocess
import sys
import tempfile
from pathlib import Path

import atheris

FINDINGS = Path(__file__).parents[1] / "build/fuzz"


def modules_in(name):
    package = importlib.import_module(name)
    found = pkgutil.walk_packages(package.__path__, f"{name}.")
    return [importlib.import_module(module.name) for module in found]


with atheris.instrument_imports(include=["fsmount"]):
    # The readers load on demand, which would be too late.
    modules_in("fsmount.formats")
    modules_in("fsmount.disks")
    TARGETS = {n: t for each in modules_in("scripts.fuzz_targets") for n, t in each.TARGETS.items()}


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
