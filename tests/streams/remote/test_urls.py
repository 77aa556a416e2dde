"""No test here makes a request."""

import sys

import pytest

import fsmount
from fsmount.cli import mount_options
from fsmount.cli.opening import open_evidence
from fsmount.progress import Progress
from fsmount.streams.remote import stores, urls
from fsmount.streams.remote.stores import s3_arguments


@pytest.mark.parametrize(
    ("given", "shown", "login", "query"),
    [
        ("http://h/a%20b.aff4", "http://h/a%20b.aff4", "", ""),
        ("HTTPS://u:SECRET@h:8/a?k=SECRET#SECRET", "https://h:8/a", "u:SECRET", "?k=SECRET"),
        ("http://h?SECRET", "http://h", "", "?SECRET"),
        ("http://h/a@b?u=me@SECRET", "http://h/a@b", "", "?u=me@SECRET"),
        ("http://u:a@SECRET@[::1]:80/a", "http://[::1]:80/a", "u:a@SECRET", ""),
        ("http://u:x/y#?SECRET@h/a", "http://h/a", "u:x/y#?SECRET", ""),
        ("http://u:/SECRET@h/a", "http://h/a", "u:/SECRET", ""),
        ("http://u:a@b/SECRET@h/a", "http://", "", ""),
        ("http://u:SECRET/a", "http://", "", ""),
        ("s3://KEY:12/SECRET@lab/Case #7/a", "s3://lab/Case #7/a", "KEY:12/SECRET", ""),
    ],
)
def test_secrets_are_split_off(given, shown, login, query):
    url = urls.split(given)
    assert (urls.without_secrets(given), url.login, url.query) == (shown, login, query)
    assert "SECRET" not in repr(url)


@pytest.mark.parametrize("path", ["a?b#c", "/x/http://h/a?b", "http:/h", "c://d"])
def test_a_path_is_left_as_it_is(path):
    assert not urls.is_url(path)
    assert urls.without_secrets(path) == path


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("ftp://u:SECRET@127.0.0.1/a?SECRET", "ftp://127.0.0.1/a: a URL must start with http"),
        ("http://u:SECRET/a", "no clear host"),
        ("http:///a?SECRET", "no clear host"),
    ],
)
def test_an_unusable_url_is_refused(source, words):
    with pytest.raises(fsmount.OpenError, match=words) as raised:
        fsmount.open(source)
    assert "SECRET" not in str(raised.value)


def test_without_the_extra_one_line_says_what_to_install(monkeypatch, disk):
    monkeypatch.setitem(sys.modules, "obstore", None)
    with pytest.raises(fsmount.OpenError, match=r"^[^\n]*pip install 'fsmount\[remote\]'$"):
        fsmount.open("http://127.0.0.1:1/a")
    fsmount.open(disk).close()


KEYS = {"AWS_ACCESS_KEY_ID": "id", "AWS_SECRET_ACCESS_KEY": "secret"}
SIGNED = {"access_key_id": "id", "secret_access_key": "secret"}


@pytest.mark.parametrize(
    ("url", "environment", "use_role", "config"),
    [
        ("s3://lab/a", {}, False, {"skip_signature": True}),
        ("s3://lab/a", dict.fromkeys(KEYS, ""), False, {"skip_signature": True}),
        ("s3://lab/a", {"AWS_WEB_IDENTITY_TOKEN_FILE": "f"}, False, {"skip_signature": True}),
        ("s3://lab/a", {}, True, {}),
        ("s3://lab/a", KEYS, False, SIGNED),
        ("s3://lab/a", KEYS, True, SIGNED),
        ("s3://id:s%65cret@lab/a", {}, False, SIGNED),
    ],
)
def test_only_s3_role_leaves_the_library_to_look_for_keys(url, environment, use_role, config):
    assert s3_arguments(urls.split(url), environment, use_role)["config"] == config


@pytest.mark.parametrize("role", [False, True])
def test_s3_role_reaches_the_store_from_the_library_and_from_o(monkeypatch, role):
    unsigned = []

    def refuse(url, arguments):
        unsigned.append("skip_signature" in arguments["config"])
        raise fsmount.OpenError("no store is made")

    monkeypatch.setattr(stores, "s3_store", refuse)
    monkeypatch.setattr("fsmount.cli.opening.reuse_freed_buffers", lambda: None)
    with pytest.raises(fsmount.OpenError, match="no store is made"):
        fsmount.open("s3://lab/a", s3_role=role)
    with pytest.raises(fsmount.OpenError, match="no store is made"):
        open_evidence(["s3://lab/a"], mount_options.parse(["s3_role"] * role), Progress())
    assert unsigned == [not role] * 2


@pytest.mark.parametrize(
    ("url", "environment", "words"),
    [
        ("s3://lab/a", {"AWS_ACCESS_KEY_ID": "id"}, "needs both"),
        ("s3://lab/a", {"AWS_SECRET_ACCESS_KEY": "secret"}, "needs both"),
        ("s3://lab/a", KEYS | {"AWS_ACCESS_KEY_ID": "id\r"}, "odd character"),
        ("s3://lab/a", KEYS | {"AWS_ENDPOINT_URL": "127.0.0.1:1"}, "like https://HOST"),
        ("s3://lab/a", KEYS | {"AWS_ENDPOINT_URL": "http://127.0.0.1:99999"}, "like https://HOST"),
        ("s3://lab/a", KEYS | {"AWS_ENDPOINT_URL_S3": ""}, "like https://HOST"),
        ("s3://lab/a", KEYS | {"AWS_REGION": "eu-west-1\r"}, "AWS_REGION holds"),
        ("s3://lab/a?versionId=1", KEYS, "takes no query"),
    ],
)
def test_s3_settings_that_cannot_work_are_refused(url, environment, words):
    with pytest.raises(fsmount.OpenError, match=words):
        s3_arguments(urls.split(url), environment, False)
