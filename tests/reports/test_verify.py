import hashlib
import re
from html.parser import HTMLParser

import pytest

from fsmount.reports.expected import parse_expectation
from tests.support import aff, aff4, disks
from tests.support.commands import FSMOUNT, checks, fsmount, refusal, verify
from tests.support.terminal import on_terminal

MIB = disks.MIB
HOSTILE = '</style></title><script src="//x"></script><img src=x onerror=alert(1)>\x1b'


@pytest.fixture(scope="module")
def sound(tmp_path_factory, data):
    path = tmp_path_factory.mktemp("sound") / "sound.aff4"
    return aff4.write_disk(path, data, block_hashes=["md5", "sha1"])


@pytest.fixture(scope="module")
def damaged(tmp_path_factory, sample_files):
    """Of 12 MiB, with p1 from 1 to 9. The chunk at 6 is altered, and the last MiB unreadable."""
    folder = tmp_path_factory.mktemp("damaged")
    disks.partitioned(folder / "raw", [disks.ext(folder / "volume", sample_files)])
    raw = bytearray((folder / "raw").read_bytes())
    raw[6 * MIB : 6 * MIB + 7] = b"genuine"
    writer = aff4.Aff4Writer()
    writer.stream(bytes(raw), codec="stored", per_bevy=2048, block_hashes=["md5"])
    unreadable = (11 * MIB, MIB, 0, aff4.SCHEMA + "UnreadableData")
    writer.map([(0, 11 * MIB, 0, aff4.STREAM), unreadable], 12 * MIB)
    writer.image()
    notes = f"aff4:notes {aff4.literal(HOSTILE)}"
    writer.say("aff4://notes", "a aff4:CaseNotes", 'aff4:caseNumber "C-17"', notes)
    writer.members = {k: v.replace(b"genuine", b"changed") for k, v in writer.members.items()}
    return writer.write(folder / '"<b>&.aff4')


def screen(*arguments):
    status, shown = on_terminal(FSMOUNT, "verify", *arguments)
    return status, re.split(r"\x1b\[2K", shown)[-1].replace("\r", "")


def test_a_terminal_gets_a_summary_and_a_pipe_every_line(sound, data):
    status, shown = screen(sound)
    assert status == 0
    assert "match        MD5, SHA-1 block hashes: 22 of 22 blocks\n" in shown
    assert hashlib.sha256(data).hexdigest() in shown
    assert shown.splitlines()[-1].startswith("PASSED")
    assert "aff4://" not in shown
    assert screen(sound, "--all")[1] == fsmount("verify", sound).out != shown


def test_the_summary_of_a_real_image_fits_a_screen(corpus):
    _, shown = screen(corpus / "Base-Linear-AllHashes.aff4")
    assert sum(len(line) // 81 + 1 for line in shown.splitlines()) < 24


def test_the_summary_has_each_mismatch_in_full(damaged):
    status, shown = screen(damaged, "--expect", "md5:" + "0" * 32)
    assert status == 1
    assert f"MISMATCH: {damaged.name}.raw, bytes {6 * MIB}-{6 * MIB + 32767}\n" in shown
    assert re.search(r"expected  0{32}\n  computed  [0-9a-f]{32}\n", shown)


@pytest.mark.parametrize("algorithm", ["md5", "sha256", "sha512"])
def test_the_paperwork_verifies_an_image_that_stores_no_hash(tmp_path, data, algorithm):
    image, digest = (
        aff.write_aff(tmp_path / "a.aff", data),
        hashlib.new(algorithm, data).hexdigest(),
    )
    assert verify(image, "--expect", f"{algorithm}:{digest}".upper())["verdict"] == "passed"
    wrong = f"{algorithm}:{digest[::-1]}"
    report = verify(image, "--expect", f"{algorithm}:{digest}", "--expect", wrong, status=1)
    [mismatch] = checks(report, "mismatch")
    assert (mismatch["stored"], mismatch["computed"]) == (digest[::-1], digest)


def test_the_paperwork_may_be_of_the_file(phone, sound):
    for source in (phone, sound):
        expected = f"sha1:{hashlib.sha1(source.read_bytes()).hexdigest()}"
        check = verify(source, "--expect", expected)["checks"][-1]
        assert (check["subject"], check["covers"]) == (source.name, "the whole file of evidence")
    verify(phone, "--expect", expected, status=1)


def test_a_hash_that_cannot_be_computed_is_no_pass(corpus):
    report = verify(corpus / "Base-ExabyteSparse.aff4", "--expect", "md5:" + "0" * 32, status=1)
    assert [check["computed"] for check in checks(report, "mismatch")] == [None]


@pytest.mark.parametrize(
    "text", ["SHA-1: " + "AB " * 20, "sha_1=" + "ab:" * 20, " Sha1 :" + "Ab" * 20]
)
def test_hashes_as_logs_spell_them(text):
    assert parse_expectation(text) == ("sha1", "ab" * 20)


@pytest.mark.parametrize(
    ("text", "answer"), [("ab" * 16, "ALGORITHM:HEX"), ("sha1:" + "ab" * 16, "has 40 hex digits")]
)
def test_what_is_no_hash_is_wrong_usage(sound, text, answer):
    assert answer in refusal("verify", sound, "--expect", text, status=2)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data + "\n"

    def boxes(self, style):
        """As fractions of the image."""
        boxes = [
            (a["class"], float(a["x"]), float(a["width"])) for t, a in self.tags if t == "rect"
        ]
        _, left, whole = boxes[0]
        return [((x - left) / whole, width / whole) for name, x, width in boxes if name == style]


def test_the_report_of_a_damaged_disk(damaged, tmp_path):
    report = verify(damaged, "--report", tmp_path / "a.html", status=1, env={"TZ": "XXX-9"})
    assert report == verify(damaged, status=1)
    page = Page(tmp_path / "a.html")
    for text in ("FAILED", str(damaged), "Case\nC-17", "6,291,456\n6,324,223", "not-acquired"):
        assert text in page.text
    assert report["computed"][0]["sha256"] in page.text
    assert f"fsmount {report['fsmount_version']}" in page.text
    started = re.search(r"Started\n(.* UTC)", page.text)[1]
    assert (
        0
        <= (tmp_path / "a.html").stat().st_mtime - int(disks.tool("date", "+%s", "-d", started))
        < 600
    )
    assert page.boxes("partition") == [pytest.approx((1 / 12, 8 / 12), abs=0.01)]
    assert page.boxes("bad") == [pytest.approx((6 / 12, 0), abs=0.01)]
    assert page.boxes("warn") == [pytest.approx((11 / 12, 1 / 12), abs=0.01)]
    # Evidence stays text, and nothing runs or loads.
    assert HOSTILE.replace("\x1b", r"\x1b") in page.text
    assert not {tag for tag, _ in page.tags} & {"script", "img", "link", "b", "a", "iframe"}
    assert not [name for _, named in page.tags for name in named if re.match("src|href|on", name)]
    style = re.search("(?s)<style>(.*?)</style>", (tmp_path / "a.html").read_text())[1]
    assert not re.search(r"url\(|@import|<", style)


def test_the_report_of_a_phone(phone, tmp_path):
    digest = hashlib.sha256(phone.read_bytes()).hexdigest()
    fsmount("verify", phone, "--report", tmp_path / "a.html")
    text = Page(tmp_path / "a.html").text
    for wanted in ("PASSED", "only checksums", "files: 12; folders: 5", "/private/var", digest):
        assert wanted in text
    fsmount("verify", phone, "--report", tmp_path / "a.html", "--expect", f"sha256:{digest}")
    text = Page(tmp_path / "a.html").text
    assert (f"SHA-256\n{digest}" in text, "only checksums" in text) == (True, False)
