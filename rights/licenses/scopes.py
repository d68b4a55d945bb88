"""The site that a license must name in order to cover one party's page, and no other party's."""

from urllib.parse import urlsplit

from backends.domains.parties import party_of
from backends.errors import InputRefused
from rights.rules.domains import covers, normalise_site


def site_for(page_url: str) -> str:
    """Return the domain or URL prefix that covers a page's party.

    On a shared platform that is the account or, if the account is not known, the page alone.
    """
    party = party_of(page_url)
    is_whole_platform = party_of(f"https://anyone.{party.key}/").platform == party.key
    if party.is_known and not is_whole_platform:
        if covers(party.key, page_url):
            return party.key
        # The key is in lower case, and leaves out such parts as a language or "m.".
        parts = urlsplit(page_url)
        segments = parts.path.split("/")
        for end in range(2, len(segments) + 1):
            prefix = f"https://{parts.netloc}{'/'.join(segments[:end])}"
            if party_of(prefix) == party:
                return normalise_site(prefix)
    try:
        return normalise_site(page_url)
    except InputRefused:  # A host such as "intranet" is no domain that a person could type.
        return party.key
