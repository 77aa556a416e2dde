import argparse
import importlib
import os
import pkgutil
import platform
import sys
import tempfile
from pathlib import Path

from scripts import benchmark
from scripts.benchmark.harness import Results

_NAMES = [each.name for each in pkgutil.iter_modules(benchmark.__path__) if each.name != "__main__"]
_MODULES = [importlib.import_module(f"scripts.benchmark.{name}") for name in _NAMES]
SUITES = {name: run for each in _MODULES for name, run in getattr(each, "SUITES", {}).items()}

parser = argparse.ArgumentParser("scripts/bench", description="Measure fsmount against its peers.")
parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"any of: {', '.join(SUITES)}")
parser.add_argument("--rounds", type=int, default=3, help="how many runs a median is of")
parser.add_argument(
    "--inputs", type=Path, help="keep the 6 GB of generated evidence in this folder"
)
arguments = parser.parse_args()
if unknown := set(arguments.suites) - SUITES.keys():
    parser.error(f"no such suite: {', '.join(sorted(unknown))}")

results = Results()
with tempfile.TemporaryDirectory(prefix="fsmount-bench-") as scratch:
    folder = (arguments.inputs or Path(scratch)).resolve()
    folder.mkdir(parents=True, exist_ok=True)
    for name in arguments.suites or SUITES:
        SUITES[name](results, folder, arguments.rounds)

cores = len(os.sched_getaffinity(0))
print(f"{cores} cores, Linux {platform.release()}, Python {platform.python_version()}, ", end="")
print(f"medians of {arguments.rounds}\n\n{results.table()}")
sys.exit(1 if results.missed else 0)
