"""What an index saves."""

import tempfile
import zipfile

from scripts.benchmark import inputs
from scripts.benchmark.harness import require, timed
from scripts.benchmark.suites import PHONE_ENTRIES

_FILES = 100_000


def _a_phones_file(archive):
    with zipfile.ZipFile(archive) as opened:
        name = next(name for name in opened.namelist() if name.endswith(".plist"))
        return name.replace("filesystem2", "private/var"), opened.read(name)


def index(results, folder, rounds):
    phone = inputs.phone(folder, PHONE_ENTRIES)
    cases = {
        "CLBX": (phone, *_a_phones_file(phone)),
        "AFF4-L": (inputs.logical(folder, _FILES), inputs.logical_name(7), b"file 7\n"),
    }
    for label, (source, path, right) in cases.items():
        work, peer = f"{label}, `cat` of one file with a warm index", "the same without"
        with tempfile.TemporaryDirectory(dir=folder) as kept:
            ways = {"fsmount": ["-o", f"index={kept}"], peer: []}
            timed("fsmount", "cat", source, path, *ways["fsmount"])
            for _ in range(rounds):
                for who, options in ways.items():
                    seconds, content = timed("fsmount", "cat", source, path, *options)
                    require(content == right, work)
                    results.add(work, who, seconds)
        results.share(work, peer, 0.1)


SUITES = {"index": index}
