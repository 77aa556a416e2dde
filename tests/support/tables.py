"""Reads back the tables that the commands write."""

import csv
import io
import json

from tests.support.commands import fsmount


def csv_rows(data):
    assert data.startswith(b"\xef\xbb\xbf")
    return list(csv.DictReader(io.StringIO(data.decode("utf-8-sig"), newline="")))


def json_rows(*arguments, **options):
    lines = fsmount(*arguments, "--format", "jsonl", **options).stdout.splitlines()
    return list(map(json.loads, lines))


def listed(*arguments, **options):
    return {row["path"]: row for row in json_rows("ls", *arguments, **options)}


def manifest(folder):
    """By path. Of rows that share one, the last."""
    return {row["path"]: row for row in csv_rows((folder / ".fsmount/manifest.csv").read_bytes())}
