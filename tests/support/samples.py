"""Containers that other people's programs wrote, and what they should read as."""

import hashlib
import json
from pathlib import Path

_DATA = Path(__file__).parents[1] / "data"
WRITTEN_BY_OTHERS = _DATA / "aff4"
IMITATIONS = _DATA / "writers"
ANSWERS = json.loads((IMITATIONS / "answers.json").read_text())
EXPECTED = json.loads((_DATA / "aff4.json").read_text())
PUBLIC = json.loads((_DATA / "public.json").read_text())
ENCRYPTED = WRITTEN_BY_OTHERS / "pyaff4-encrypted.aff4"
PASSWORD = EXPECTED[ENCRYPTED.name]["password"]
BASE_LINEAR_SHA1 = PUBLIC["Base-Linear.aff4"]["sha1"]


def digests(path, offset=0, length=None):
    md5, sha1, size = hashlib.md5(), hashlib.sha1(), 0
    with open(path, "rb", buffering=0) as file:
        file.seek(offset)
        while block := file.read(1 << 20 if length is None else min(1 << 20, length - size)):
            md5.update(block)
            sha1.update(block)
            size += len(block)
    return {"size": size, "sha1": sha1.hexdigest(), "md5": md5.hexdigest()}
