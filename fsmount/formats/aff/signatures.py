"""AFFLIB's signatures: one for each segment, and a signed list of them for each custodian."""

from __future__ import annotations

import base64
import hashlib
import re
from collections.abc import Iterator
from contextlib import suppress

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import dsa, ec, padding, rsa, utils

from fsmount.errors import DamageError, LimitError
from fsmount.evidence.checks import Check, Findings, Result
from fsmount.evidence.hashing import BlockSink, Hash
from fsmount.formats.aff.segments import ENCRYPTED, Segment
from fsmount.formats.aff.table import (
    CERTIFICATE,
    CUSTODY_RECORD,
    SIGNATURE,
    SegmentTable,
    page_number,
)
from fsmount.limits import CHUNK_SIZE
from fsmount.streams.base import Bytes, Slice, Stream
from fsmount.streams.reader import blocks
from fsmount.text import decode

_AS_STORED, _DECODED = 0, 1  # what of a page is signed
_RECORD_END = b"</affbom>\n"
_PEM = re.compile(rb"-----BEGIN CERTIFICATE-----[^-]*-----END CERTIFICATE-----")
_DATE = re.compile(rb"<date[^<>]{0,64}>([^<]{0,64})<")
_LISTED = re.compile(rb"<segmenthash segname='([^']{0,1024})' sigmode='([01])'[^<>]*>([^<]*)<")
_NOT_VOUCHED = "fsmount does not vouch for the certificate: compare it with the signer's own"


def _begin(name: bytes, argument: int) -> Hash:
    return hashlib.sha256(name + b"\0" + argument.to_bytes(4, "big"))


def _digest(name: bytes, argument: int, data: Stream) -> bytes:
    hashed = _begin(name, argument)
    for block in blocks(data):
        hashed.update(block)
    return hashed.digest()


def _clear_data(table: SegmentTable, segment: Segment) -> bytes:
    """Unlike other metadata, what is signed may be as long as a page."""
    stored = segment.file.read(segment.offset, CHUNK_SIZE.check(segment.length))
    return bytes(table.clear(segment, stored))


class _Signer:
    def __init__(self, text: bytes) -> None:
        match = _PEM.search(text)
        try:
            certificate = x509.load_pem_x509_certificate(match[0] if match else b"")
            self._key = certificate.public_key()
            name = certificate.subject.rfc4514_string()
        except (ValueError, TypeError, KeyError, UnsupportedAlgorithm, x509.InvalidVersion):
            raise DamageError("its certificate is missing or damaged") from None
        fingerprint = certificate.fingerprint(hashes.SHA256()).hex()
        self.description = f"signed by {name}, whose certificate has the SHA-256 {fingerprint}"

    def signed(self, digest: bytes, signature: bytes) -> bool:
        key, algorithm = self._key, utils.Prehashed(hashes.SHA256())
        try:
            if isinstance(key, rsa.RSAPublicKey):
                key.verify(signature, digest, padding.PKCS1v15(), algorithm)
            elif isinstance(key, ec.EllipticCurvePublicKey):
                key.verify(signature, digest, ec.ECDSA(algorithm))
            elif isinstance(key, dsa.DSAPublicKey):
                key.verify(signature, digest, algorithm)
            else:
                return False
        except (InvalidSignature, ValueError):
            return False
        return True


class SignedDigests(BlockSink):
    """What signatures are made over. Those of pages are taken while the image is read."""

    def __init__(self, table: SegmentTable, image: Stream, page_size: int) -> None:
        super().__init__(page_size, image.size)
        self._image = image
        self._table = table
        self.page_count = -(-image.size // page_size)
        self._decoded: dict[int, bytes] = {}
        self._stored: dict[tuple[bytes, Segment], bytes] = {}

    def begin(self, number: int) -> Hash:
        return _begin(self._name_of(number), 0)

    def _name_of(self, number: int) -> bytes:
        segment = self._table.pages.get(number)
        return segment.name.removesuffix(ENCRYPTED) if segment else b"page%d" % number

    def finish(self, number: int, hashed: Hash, padding: int) -> None:
        self._decoded[number] = hashed.digest()
        name = self._name_of(number)
        signature = self._table.named.get(name + SIGNATURE)
        if signature and signature.argument == _AS_STORED and number in self._table.pages:
            # Now, while the system still has these bytes in memory.
            with suppress(DamageError, LimitError):
                segment = self._table.pages[number]
                self._stored[name, segment] = self._of_stored(name, segment)

    def of(self, name: bytes, mode: int) -> Iterator[bytes]:
        """Any of these may be the one: an AFD's members each have a copy of some segments."""
        number = page_number(name)
        if number is not None and mode == _DECODED:
            if number not in self._decoded:
                raise DamageError("it is missing or cannot be read")
            yield self._decoded[number]
            # In its custody record affcopy puts the page's flag where there should be a 0.
            if (segment := self._table.pages.get(number)) and segment.argument:
                start = number * self._block_size
                page = Slice(self._image, start, min(self._block_size, self._size - start))
                yield _digest(name, segment.argument, page)
            return
        copies = self._table.copies(name.removesuffix(ENCRYPTED))
        if not copies:
            raise DamageError("it is missing")
        for segment in copies:
            yield self._stored.get((name, segment)) or self._of_stored(name, segment)

    def _of_stored(self, name: bytes, segment: Segment) -> bytes:
        if name + ENCRYPTED == segment.name:
            return _digest(name, segment.argument, Bytes(_clear_data(self._table, segment)))
        return _digest(name, segment.argument, Slice(segment.file, segment.offset, segment.length))


class Signatures:
    def __init__(
        self, table: SegmentTable, digests: SignedDigests, subject: str, findings: Findings
    ) -> None:
        self._table = table
        self._digests = digests
        self._subject = subject
        self._findings = findings

    def check(self) -> None:
        named = self._table.named
        try:
            self._check_segments([name for name in named if name.endswith(SIGNATURE)])
        except (DamageError, LimitError) as error:
            self._fault("signatures", CERTIFICATE, str(error))
        for name in filter(CUSTODY_RECORD.fullmatch, named):
            try:
                self._check_record(name)
            except (DamageError, LimitError) as error:
                self._findings.fault(self._subject, "custody record", decode(name), str(error))

    def _check_segments(self, signatures: list[bytes]) -> None:
        table = self._table
        signer = _Signer(table.value(CERTIFICATE) or b"")
        sound: set[bytes] = set()
        failed: set[bytes] = set()
        for signature in signatures:
            name = signature.removesuffix(SIGNATURE)
            if not table.pages and page_number(name) is not None:
                continue  # affsign cannot sign an AFM's raw files, and stops at the first try
            try:
                value = table.data(table.named[signature])
                digests = self._digests.of(name, table.named[signature].argument)
                if any(signer.signed(digest, value) for digest in digests):
                    sound.add(name.removesuffix(ENCRYPTED))
                # What AFFLIB signs while it encrypts, neither it nor we can ever match.
                elif not name.endswith(ENCRYPTED):
                    raise DamageError("it is not what was signed")
            except (DamageError, LimitError) as error:
                self._fault("signature", name, str(error))
                failed.add(name)
        self._match("signatures", sound, signer.description)
        self._report_unsigned(sound | failed)

    def _report_unsigned(self, signed: set[bytes]) -> None:
        bare = []
        for segment in [*self._table.pages.values(), *self._table.named.values()]:
            name = segment.name.removesuffix(ENCRYPTED)
            if name in signed or name.endswith(SIGNATURE) or CUSTODY_RECORD.fullmatch(name):
                continue
            if page_number(name) is None:
                bare.append(decode(name))
            else:
                self._fault("signature", name, "it has no valid one, though the image is signed")
        if bare:
            reason = "no usable one is stored"
            self._findings.skip(self._subject, "signatures", ", ".join(bare), reason)

    def _check_record(self, record: bytes) -> None:
        data = _clear_data(self._table, self._table.named[record])
        text, end, signature = data.partition(_RECORD_END)
        signer = _Signer(text)
        if not signer.signed(hashlib.sha256(text + end).digest(), _from_base64(signature)):
            raise DamageError("it is not what was signed")
        sound = set()
        for name, mode, listed in dict.fromkeys(_LISTED.findall(text)):
            if name.endswith(SIGNATURE):
                continue  # the next custodian may replace it
            try:
                if _from_base64(listed) not in self._digests.of(name, int(mode)):
                    raise DamageError("it has changed since")
                sound.add(name.removesuffix(ENCRYPTED))
            except DamageError as damage:
                self._fault(f"custody record {decode(record)}", name, str(damage))
        date = f"dated {decode(match[1])} and " if (match := _DATE.search(text)) else ""
        self._match(f"custody record {decode(record)}", sound, date + signer.description)

    def _fault(self, title: str, name: bytes, reason: str) -> None:
        self._findings.fault(self._subject, title, f"the segment {decode(name)}", reason)

    def _match(self, title: str, names: set[bytes], signer: str) -> None:
        pages, total = len(set(map(page_number, names)) - {None}), self._digests.page_count
        if names:
            covers = f"{pages:,} of {total:,} pages and {len(names) - pages:,} other segments"
            check = Check(Result.MATCH, self._subject, title, covers, f"{signer}. {_NOT_VOUCHED}")
            check.conclusive = pages >= total
            self._findings.checks.append(check)


def _from_base64(text: bytes) -> bytes:
    try:
        return base64.b64decode(text)
    except ValueError:
        return b""
