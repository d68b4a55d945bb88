"""One HTTP response as it arrived: what is harvested, fingerprinted and kept as evidence."""

import re
import time
from dataclasses import dataclass, field
from string import punctuation
from typing import cast
from urllib.parse import quote, urljoin, urlsplit

from w3lib.url import safe_url_string

REDIRECT_STATUSES = (301, 302, 303, 307, 308)
_URL_START = re.compile(r"(https?:)?(/*)(.*)", re.IGNORECASE | re.DOTALL)
_REFRESH = re.compile(r"""[\d.]+\s*[;,\s]\s*(?:url\s*=\s*)?(?:"([^"]*)|'([^']*)|(.*))""", re.IGNORECASE)


@dataclass(frozen=True)
class Capture:
    """An HTTP response with its final URL, the server's IP address and the Unix time of the fetch."""

    url: str  # After redirects.
    body: bytes = field(repr=False)  # With transfer and content encodings undone.
    status: int = 200
    headers: list[tuple[str, str]] = field(default_factory=list)
    address: str = ""  # The IP address that answered.
    fetched_at: float = field(default_factory=time.time)
    request_headers: list[tuple[str, str]] = field(default_factory=list)
    is_cut_short: bool = False  # The server broke off, and this is the part of the page that a browser would show.

    def header(self, name: str) -> str | None:
        """Return a header's first value. For Content-Type, the last valid value counts, as in browsers."""
        values = [value for found, value in self.headers if found.lower() == name.lower()]
        if len(values) > 1 and name.lower() == "content-type":
            values = _content_types_by_rank(values)
        return next(iter(values), None)

    @property
    def redirect_target(self) -> str | None:
        """The URL that the response redirects to. None if it does not, or if its Location is malformed."""
        if self.status not in REDIRECT_STATUSES or not (location := self.header("Location")):
            return None
        return self._resolved(location)

    @property
    def refresh_target(self) -> str | None:
        """The URL that a Refresh header sends a browser on to."""
        found = _REFRESH.match(self.header("Refresh") or "")
        reference = "".join(found.groups("")).strip() if found else ""
        return self._resolved(reference) if reference else None

    @property
    def media_type(self) -> str:
        return (self.header("Content-Type") or "").partition(";")[0].strip().lower()

    def _resolved(self, reference: str) -> str | None:
        try:
            return urljoin(self.url, standard_reference(reference, self.url))
        except ValueError:
            return None


def _content_types_by_rank(values: list[str]) -> list[str]:
    valid = [value for value in reversed(values) if "/" in value and not value.startswith("*")] or values
    # A repeat of the same type does not undo a charset that was given before.
    same = [value for value in valid if value.partition(";")[0].lower() == valid[0].partition(";")[0].lower()]
    return sorted(same, key=lambda value: "charset" not in value.lower())


def standard_reference(header_value: str, base_url: str) -> str:
    """Interpret a URL from a header as browsers do, and return it in ASCII, in the form that `urljoin` expects."""
    place, rest = re.split(r"(?=[?#])|\Z", header_value.replace("\t", ""), maxsplit=1)
    place = place.replace("\\", "/")
    scheme, slashes, remainder = cast(re.Match[str], _URL_START.fullmatch(place)).groups("")
    # Headers are read as Latin-1, so encoding them again gives the bytes that were sent.
    if len(slashes) >= 2 or (scheme and not base_url.lower().startswith(scheme.lower())):
        host, slash, path = remainder.partition("/")
        if not host.isascii():
            host = urlsplit(safe_url_string(f"http://{host.encode('latin-1').decode()}")).netloc
        place = f"{scheme.lower()}//{host}{slash}{path}"
    else:
        place = slashes + remainder if not scheme or slashes else f"./{remainder}"
    return quote((place + rest).encode("latin-1"), safe=punctuation)
