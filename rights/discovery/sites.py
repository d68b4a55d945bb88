"""Which pages a crawl of one site, or of one account on a shared platform, may read."""

import re
from dataclasses import dataclass
from urllib.parse import quote, urlsplit

from backends.domains.parties import party_of

_LANGUAGE = r"(?:[a-z]{2}(?:-[a-z]{2})?/)?"


@dataclass(frozen=True)
class SiteScope:
    """The start URL and the allowed URLs of a crawl of one party."""

    party: str
    start_url: str
    pattern: str = ""  # For an account that shares its host: a regular expression that only its URLs match.


def site_scope(url: str) -> SiteScope | None:
    """Return the crawl scope for a URL's party.

    Returns None on a shared platform if the URL names no account, since a crawl would read other people's pages.
    """
    try:
        party, parts = party_of(url), urlsplit(url)
    except ValueError:
        return None
    host, _, account = party.key.partition("/")
    origin = f"{parts.scheme}://{parts.netloc}/"
    if not party.is_known or parts.scheme not in ("http", "https"):
        return None
    if not account:
        gives_out_subdomains = "." in host and party_of(f"//account.{host}").key == f"account.{host}"
        return None if gives_out_subdomains else SiteScope(party.key, origin)
    path = quote(account, safe="/@~?=:+,;!$'()*")
    # A party's key is in lower case, and the platform's paths may not be.
    as_written = re.search(re.escape(path), url[len(origin) :], re.IGNORECASE)
    start = origin + (as_written[0] if as_written else path)
    is_folder = url.startswith(f"{start}/") and account.startswith("~")
    spellings = re.escape(path).replace("@", "(?:@|%40)").replace(r"\~", "(?:~|%7e)")
    pattern = rf"(?i:https?://[^/]+/{_LANGUAGE}{spellings}(?:[/?&]|$))"
    return SiteScope(party.key, start + "/" * is_folder, pattern)
