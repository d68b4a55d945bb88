"""Tells when two URLs are one page, and which of a page's links may lead to the same use."""

import re
from functools import lru_cache
from urllib.parse import unquote, urlsplit, urlunsplit

from backends.domains.parties import party_of
from backends.redis_store.keys import digest
from rights.rules.domains import host_of

# Query parameters that choose how a page is shown or say where the visitor came from. Any other may name another page.
_SAME_PAGE_PARAMETER = re.compile(
    r"variant|variation(?:_id)?|attribute_.+|colou?r|size|currency|country|lang(?:uage)?|locale|hl|amp|print|m|share"
    r"|replytocom|ref|referrer|source|utm_.+|mc_[ce]id|(?:fb|g|d|ms|y)clid|msclkid|gbraid|wbraid|srsltid|igshid|_ga|_gl"
    r"|_pos|_sid|_ss|_psq|pr_.+|sort(?:_by)?|order(?:by)?"
)
_INDEX_FILE = re.compile(r"/(?:index|default)\.(?:s?html?|php|aspx?|jsp)$", re.IGNORECASE)
# Pages with less text than this are too often alike by chance.
MIN_CONTENT_CHARACTERS = 200


def without_ignorable_parts(url: str) -> str:
    """Return the URL without its fragment, its index file and the parameters that leave the page the same."""
    try:
        parts = urlsplit(url)
    except ValueError:
        return url
    kept = [pair for pair in parts.query.split("&") if pair and not _is_ignorable_parameter(pair)]
    # An application's route is the one kind of fragment that names a page.
    route = parts.fragment if parts.fragment.startswith(("/", "!")) else ""
    return urlunsplit((parts.scheme, parts.netloc, _INDEX_FILE.sub("/", parts.path), "&".join(kept), route))


def _is_ignorable_parameter(pair: str) -> bool:
    name, _, value = unquote(pair).lower().partition("=")
    # To Blogger `m=1` is the mobile layout, but to WordPress `m=202503` is a month's archive.
    return bool(_SAME_PAGE_PARAMETER.fullmatch(name)) and (name != "m" or value in ("0", "1"))


@lru_cache(maxsize=4096)
def page_identity(url: str) -> str:
    """Return a key that is equal for all URLs of one page.

    The scheme, "www.", a trailing slash and the order of parameters are ignored.
    """
    try:
        parts = urlsplit(without_ignorable_parts(url))
        port = "" if parts.port in (None, 80, 443) else f":{parts.port}"
    except ValueError:
        return url
    if not parts.hostname:
        return url
    query = "&".join(sorted(unquote(parts.query).split("&")))
    return f"{host_of(url).removeprefix('www.')}{port}{unquote(parts.path).rstrip('/')}?{query}#{parts.fragment}"


def content_key(url: str, title: str, text: str) -> str:
    """Return a key that is equal for one party's pages with the same last path segment, title and text.

    It is empty if the page has no title, or too little text to be told from others.
    """
    if not title or len(text) < MIN_CONTENT_CHARACTERS:
        return ""
    return digest(party_of(url).key, _path(url).rpartition("/")[2], title, text)


def may_link_same_use(page_url: str, target: str) -> bool:
    """Return whether a canonical link or a teaser can make a page part of the use at `target`."""
    if not target or page_identity(target) == page_identity(page_url) or party_of(target) != party_of(page_url):
        return False
    # A link to the front page is a banner, not a teaser, and some themes wrongly make it every page's canonical URL.
    is_front_page = not _path(target) and "?#" in page_identity(target)
    return not is_front_page or not _path(page_url)


def _path(url: str) -> str:
    return page_identity(url).partition("?")[0].partition("/")[2]
