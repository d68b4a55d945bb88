"""RFC 3161 timestamp tokens: asking an authority for one, and checking one."""

import base64
import secrets
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from urllib.parse import unquote, urlsplit

import certifi
from cryptography import x509
from rfc3161_client import TimeStampResponse, VerificationError, VerifierBuilder, decode_timestamp_response

from backends.connections import Backends
from backends.errors import CopyhoundError, InputRefused
from backends.web.client import FetchFailed
from rights.texts import one_line

REQUEST_TIMEOUT_SECONDS = 10
MAX_TOKEN_BYTES = 256 << 10
_SHA256 = x509.ObjectIdentifier("2.16.840.1.101.3.4.2.1")
# A TimeStampReq in DER around its digest and nonce. The library's builder wants the data itself, which may be a video.
_BEFORE_DIGEST = bytes.fromhex("3043 020101 3031 300d 0609608648016503040201 0500 0420")
_BEFORE_NONCE, _WITH_CERTIFICATES = bytes.fromhex("0208"), bytes.fromhex("0101ff")
_CERTIFICATES_TAG = 0xA0


class TimestampFailed(CopyhoundError):
    """The authority gave no usable token."""


@dataclass(frozen=True)
class TimestampToken:
    """An authority's signed statement that data existed at a time. It counts only if it `chains_to` a trusted root."""

    data: bytes  # The TimeStampResp as it was received, which is what `openssl ts` reads.
    sha256: str  # Empty if the token is for a digest of another kind.
    stamped_at: float
    authority: str
    _response: TimeStampResponse

    @classmethod
    def parse(cls, data: bytes) -> "TimestampToken":
        """Parse a DER TimeStampResp. Raises `ValueError` if the data is not a token."""
        try:
            response = decode_timestamp_response(_with_sorted_certificates(data))
            info, [signer] = response.tst_info, response.signed_data.signer_infos
            certificate = next(
                each
                for each in _certificates_in(response)
                if (each.issuer, each.serial_number) == (signer.issuer, signer.serial_number)
            )
            names = certificate.subject.get_attributes_for_oid(x509.NameOID.COMMON_NAME)
            authority = one_line(str(names[0].value) if names else certificate.subject.rfc4514_string(), 200)
            sha256 = info.message_imprint.message.hex() if info.message_imprint.hash_algorithm == _SHA256 else ""
            return cls(data, sha256, info.gen_time.timestamp(), authority, response)
        except Exception as error:  # The parsers raise many kinds.
            raise ValueError("It is not a timestamp token that includes its certificate.") from error

    def chains_to(self, roots: Sequence[x509.Certificate], nonce: int | None = None) -> bool:
        """Return whether the signature is valid, by a timestamping certificate that chained to a root at that time."""
        try:
            verifier = VerifierBuilder(roots=list(roots), nonce=nonce).build()
            return verifier.verify(self._response, bytes.fromhex(self.sha256))
        except (VerificationError, ValueError):
            return False


def request_token(backends: Backends, sha256: str) -> TimestampToken:
    """Ask the configured authority, which learns the digest and nothing else. Raises `TimestampFailed`."""
    settings, nonce = backends.settings, secrets.randbits(62) | 1 << 62
    query = _BEFORE_DIGEST + bytes.fromhex(sha256) + _BEFORE_NONCE + nonce.to_bytes(8) + _WITH_CERTIFICATES
    try:
        roots = trusted_roots(settings.timestamp_ca) if settings.timestamp_ca else None
        url, headers = _with_credentials(settings.timestamp_url or "")
        answer = backends.http.request(
            url, method="POST", headers=headers, body=query, max_bytes=MAX_TOKEN_BYTES, seconds=REQUEST_TIMEOUT_SECONDS
        )
    except (FetchFailed, InputRefused, ValueError) as error:
        raise TimestampFailed(str(error)) from error
    if answer.status != 200:
        raise TimestampFailed(f"The authority answered HTTP {answer.status}.")
    try:
        token = TimestampToken.parse(answer.body)
    except ValueError as error:
        raise TimestampFailed("The authority refused the request, or its answer is not a timestamp.") from error
    if (token.sha256, token._response.tst_info.nonce) != (sha256, nonce):
        raise TimestampFailed("The authority's answer is for another request.")
    if roots and not token.chains_to(roots):
        raise TimestampFailed(f"No certificate in COPYHOUND_TIMESTAMP_CA stands behind the token of {token.authority}.")
    return token


def trusted_roots(file: Path | None) -> list[x509.Certificate]:
    """Return the certificates in a PEM or DER file, or without one the public roots in Mozilla's list."""
    if file is None:
        return _public_roots()
    try:
        data = file.read_bytes()
        is_pem = b"-----BEGIN" in data
        return x509.load_pem_x509_certificates(data) if is_pem else [x509.load_der_x509_certificate(data)]
    except OSError as error:
        raise InputRefused(f"The authority's certificate {file} cannot be read: {error.strerror}.") from error
    except ValueError as error:
        raise InputRefused(f"{file} holds no certificate. Give the authority's root certificate as PEM.") from error


@cache
def _public_roots() -> list[x509.Certificate]:
    with warnings.catch_warnings(action="ignore"):  # Some old roots have a serial number of zero.
        return x509.load_pem_x509_certificates(Path(certifi.where()).read_bytes())


def _with_credentials(url: str) -> tuple[str, dict[str, str]]:
    """Return the URL without its user name and password, and the request's headers with them."""
    parts, headers = urlsplit(url), {"Content-Type": "application/timestamp-query"}
    credentials, _, host = parts.netloc.rpartition("@")
    if credentials:
        headers["Authorization"] = f"Basic {base64.b64encode(unquote(credentials).encode()).decode()}"
    return parts._replace(netloc=host).geturl(), headers


def _certificates_in(response: TimeStampResponse) -> list[x509.Certificate]:
    return [x509.load_der_x509_certificate(each) for each in response.signed_data.certificates]


def _with_sorted_certificates(response: bytes) -> bytes:
    """Return the response with its certificates sorted as DER requires.

    OpenSSL lists them from the signer up, which the parser refuses. No signature covers their order.
    """
    start, end = 0, len(response)
    for index in (0, 1, 1, 0):  # TimeStampResp, its token, the token's content, and SignedData.
        _, start, end = list(_elements(response, start, end))[index]
    for tag_at, first, last in _elements(response, start, end):
        if response[tag_at] == _CERTIFICATES_TAG:
            certificates = sorted(response[a:b] for a, _, b in _elements(response, first, last))
            return response[:first] + b"".join(certificates) + response[last:]
    return response


def _elements(data: bytes, start: int, end: int) -> Iterator[tuple[int, int, int]]:
    """Yield where each DER element in the range begins, where its content begins, and where it ends."""
    while start < end:
        content, length = start + 2, data[start + 1]
        if length & 0x80:
            content += length & 0x7F
            length = int.from_bytes(data[start + 2 : content])
        if content + length > end:
            raise ValueError("An element is cut short.")
        yield start, content, content + length
        start = content + length
