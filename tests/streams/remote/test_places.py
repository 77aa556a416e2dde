"""Evidence on nginx and MinIO reads as it does on disk, and what is beside it is found."""

import hashlib
import shutil
from urllib.parse import quote

import pytest

import fsmount
from tests.support import clbx, disks, ewf, servers
from tests.support.library import read_files, read_image
from tests.support.samples import IMITATIONS, WRITTEN_BY_OTHERS


@pytest.fixture(scope="session")
def sets(tmp_path_factory, data):
    folder = tmp_path_factory.mktemp("sets") / "Pièce #1, 100%"
    folder.mkdir()
    for path in (*WRITTEN_BY_OTHERS.glob("caff4-split*"), *IMITATIONS.glob("set_*")):
        shutil.copy(path, folder)
    (folder / "d.raw").write_bytes(data)
    for line in ("-M100k -o multi.afd", "-M256k -o split.afm"):
        disks.tool("affconvert", "-q", "-s64k", *line.split(), "d.raw", cwd=folder)
    ewf.write_e01([folder / f"a b+c%20.E0{n}" for n in (1, 2, 3)], data[: 12 * ewf.CHUNK])
    disks.tool("split", "-b300k", "-a3", "--numeric-suffixes=1", "d.raw", "raw.", cwd=folder)
    phone = clbx.small_phone().write(folder / "phone.zip")
    digest = hashlib.sha256(phone.read_bytes()).hexdigest()
    (folder / "phone.ufd").write_text(f"[SHA256]\nphone.zip={digest}\n")
    return folder


@pytest.fixture(params=["nginx", "s3"])
def base(request, sets, tmp_path_factory):
    server = request.getfixturevalue(request.param)
    if request.param == "nginx":
        return f"{server.http}/{quote(str(sets.relative_to(tmp_path_factory.getbasetemp())))}"
    if not server.curl(f"{sets.name}/d.raw"):
        server.put(sets.name, sets)
    return f"s3://lab/{quote(sets.name)}"


def outcome(source, **options):
    with fsmount.open(source, **options) as evidence:
        report = evidence.verify()
        checks = [check["result"] for check in report["checks"]]
        found = report["verdict"], checks, len(report["parts"]), len(evidence.warnings)
    return found, read_files(source, **options)


@pytest.mark.parametrize(
    "name",
    [
        "caff4-split.aff4",
        "caff4-split.aff4.A01",
        "set_001.aff4",
        "set_002.aff4",
        "multi.afd",
        "multi.afd/",
        "multi.afd/file_001.aff",
        "split.afm",
        "a b+c%20.E01",
        "a b+c%20.E03",
        "raw.002",
        "phone.zip",
        "phone.ufd",
    ],
)
def test_a_set_is_found_from_any_part(base, sets, name):
    options = {"format": "raw"} if name.startswith("raw") else {}
    assert outcome(f"{base}/{quote(name)}", **options) == outcome(sets / name, **options)


def test_a_slash_may_be_escaped(base, data):
    assert read_image(f"{base}%2Fraw.001", format="raw") == data


def test_s3_can_hold_a_volume_that_is_a_folder(s3, tmp_path):
    folder = WRITTEN_BY_OTHERS / "caff4-directory"
    url = s3.put(folder.name, folder)
    assert outcome(url) == outcome(url + "/") == outcome(folder)


def test_s3_keys_that_may_not_list_still_find_a_set(server, sets, tmp_path, monkeypatch):
    shutil.copytree(sets, tmp_path / "lab/case")
    server.fault = lambda request: None if (tmp_path / request.name).is_file() else 403
    for name, value in servers.Minio(server.url("")).environment.items():
        monkeypatch.setenv(name, value)
    for name in ("caff4-split.aff4", "multi.afd", "phone.zip"):
        assert outcome(f"s3://lab/case/{name}") == outcome(sets / name)


def test_a_gap_in_a_set_is_seen_without_a_listing(server, sets, tmp_path):
    for name in ("raw.001", "raw.003", "caff4-split.aff4", "a b+c%20.E01", "a b+c%20.E03"):
        shutil.copy(sets / name, tmp_path)
    for name, absent in (("raw.001", "raw.002"), ("caff4-split.aff4", "A01")):
        with pytest.raises(fsmount.OpenError, match=f"{absent} is missing"):
            fsmount.open(server.url(name), format="raw" if "raw" in name else "auto")
    options = {"salvage": True, "damaged": "zeros"}
    salvaged = read_image(server.url("a b+c%20.E01"), **options)
    assert salvaged == read_image(tmp_path / "a b+c%20.E01", **options)


@pytest.mark.parametrize("status", [401, 500])
@pytest.mark.parametrize(("name", "other"), [("raw.001", "raw.003"), ("phone.zip", "phone.ufd")])
def test_a_failure_is_never_taken_for_no_such_part(sets, name, other, status):
    with servers.counting(sets) as server:
        server.fault = lambda request: status if request.name == other else None
        with pytest.raises(fsmount.OpenError, match=f"{other}: the server answers {status}"):
            fsmount.open(server.url(name), format="raw" if "raw" in name else "auto")


def test_each_part_may_have_a_signature_of_its_own(sets, data):
    with servers.counting(sets) as server:
        server.fault = lambda request: None if request.query == f"for={request.name}" else 403
        signed = [f"{server.url(name)}?for={name}" for name in ("raw.001", "raw.002", "raw.003")]
        assert read_image(*signed, format="raw") == data
        with fsmount.open(signed[0], format="raw") as evidence:
            [warning] = evidence.warnings
        assert "403 Forbidden for further pieces" in warning
        with pytest.raises(fsmount.OpenError, match="differ only in their queries"):
            fsmount.open(signed[0], signed[0] + "2")


def test_a_server_that_answers_to_any_name_gives_no_parts(server, sets, tmp_path):
    shutil.copy(sets / "raw.001", tmp_path)
    server.fault = lambda request: setattr(request, "name", "raw.001")
    with fsmount.open(server.url("raw.001"), format="raw") as evidence:
        assert len(evidence.info()["parts"]) == 1
        assert "answers to any name" in evidence.warnings[0]


def test_a_sidecar_leads_to_no_other_folder(server, tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/a.ufd").write_text("[Dumps]\nFileDump=..\\phone.zip\n")
    with pytest.raises(fsmount.OpenError, match="leads outside"):
        fsmount.open(server.url("in/a.ufd"))
    assert all(request.name.startswith("in/a.") for request in server.requests)


@pytest.fixture
def path(disk, tmp_path_factory):
    return disk.relative_to(tmp_path_factory.getbasetemp())


def test_tls_passwords_and_redirects(nginx, path, data, monkeypatch):
    with pytest.raises(fsmount.OpenError, match="certificate is not trusted"):
        fsmount.open(f"{nginx.https}/{path}")
    monkeypatch.setenv("SSL_CERT_FILE", str(nginx.certificate))
    with_password = nginx.https.replace("//", "//examiner:pass%2Fword@")
    assert read_image(f"{with_password}/private/{path}") == data
    assert read_image(f"{nginx.http}/moved/{path}") == data


@pytest.mark.parametrize(
    ("where", "words"),
    [
        ("whole/{}", "the server ignores Range requests"),
        ("private/{}", "the server answers 401 Unauthorized"),
        ("{}.none", "the server answers 404 Not Found"),
        ("", "HTTP has no way to list a folder"),
    ],
)
def test_a_refusal_is_one_line_with_no_secret(nginx, path, where, words):
    shown = f"{nginx.http}/{where.format(path)}"
    with pytest.raises(fsmount.OpenError, match=words) as raised:
        fsmount.open(shown.replace("//", "//examiner:SECRET@") + "?key=SECRET")
    assert str(raised.value).startswith(f"cannot open {shown}: ")
    assert "\n" not in str(raised.value)
    error = raised.value
    while error:
        assert "SECRET" not in repr(error)
        error = error.__context__


def test_an_empty_file_is_told_from_a_refusal(nginx, s3, tmp_path):
    (tmp_path / "empty").touch()
    for url in (f"{nginx.http}/{tmp_path.name}/empty", s3.put("empty", tmp_path / "empty")):
        with pytest.raises(fsmount.OpenError, match="the file is empty"):
            fsmount.open(url)


def test_s3_says_what_is_wrong(s3, disk, data, monkeypatch):
    url = s3.put("keys/disk.aff4", disk)
    with pytest.raises(fsmount.OpenError, match=r"404 Not Found \(NoSuchKey\)$"):
        fsmount.open(url + ".none")
    with pytest.raises(fsmount.OpenError, match="an empty folder name"):
        fsmount.open(url.replace("lab/", "lab//"))
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "wrong")
    with pytest.raises(fsmount.OpenError, match=r"\(SignatureDoesNotMatch\). Check AWS_"):
        fsmount.open(url)
    assert read_image(url.replace("//", f"//{servers.S3_KEY}:{servers.S3_SECRET}@")) == data


def test_an_object_that_is_replaced_on_s3_gives_errors(s3, data, tmp_path):
    (tmp_path / "a").write_bytes(data)
    with fsmount.open(s3.put("replaced/a", tmp_path / "a"), format="raw") as evidence:
        (tmp_path / "a").write_bytes(data[::-1])
        s3.put("replaced/a", tmp_path / "a")
        with pytest.raises(fsmount.DamageError, match="has changed since it was opened"):
            evidence.open("a.raw").read()
