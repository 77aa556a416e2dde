import pytest

from fsmount.cli.mount_options import parse
from fsmount.errors import UsageError
from tests.support.commands import refusal


@pytest.mark.parametrize(
    ("text", "size"),
    [("512M", 2**29), ("512m", 2**29), ("1GiB", 2**30), ("1.5 GB", 3 * 2**29), ("4096", 4096)],
)
def test_sizes(text, size):
    assert parse([f"cache_size={text}"]).cache_size == size


@pytest.mark.parametrize(
    "text",
    ["cache_size=-1", "cache_size=lots", "cache_size", "damaged=skip", "browse=no", "uid=-1"],
)
def test_a_wrong_value_is_named(text):
    with pytest.raises(UsageError, match=text.partition("=")[0]):
        parse([text])


@pytest.mark.parametrize("text", [r"key_file=a\,b,browse", 'key_file="a,b", browse'])
def test_a_comma_in_a_path(text):
    parsed = parse([text])
    assert (parsed.key_file, parsed.browse) == ("a,b", True)


def test_index_and_s3_role(monkeypatch):
    monkeypatch.setenv("HOME", "/home/examiner")
    parsed = parse(["index=~/indexes,s3_role"])
    assert (parsed.index, parsed.s3_role) == ("/home/examiner/indexes", True)


@pytest.mark.parametrize("command", ["info", "bodyfile", "records", "cat", "verify"])
def test_an_unknown_option_lists_the_known_ones(disk, command):
    message = refusal(command, disk, "-o", "cachesize=1G", status=2)
    assert "unknown option cachesize. Known are cache_size=SIZE" in message
