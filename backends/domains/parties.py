"""Identifies the *party* that is responsible for a page: a whole site, or one account on a shared platform."""

import re
from dataclasses import dataclass
from urllib.parse import parse_qs, unquote, urlsplit

from backends.domains.hosts import host_of, site_of

# Platforms that give each account a subdomain. The public suffix list knows many more, such as blogspot.com.
_SUBDOMAIN_PLATFORMS = re.compile(
    r"(?:wordpress|tumblr|substack|medium|weebly|squarespace|livejournal|typepad|over-blog|jimdofree|jimdosite|jimdo"
    r"|smugmug|bigcartel|bandcamp|deviantart|artstation|myportfolio|pixieset|zenfolio|photoshelter|beehiiv|gumroad"
    r"|storenvy|hatenablog|fc2|mystrikingly|godaddysites|etsy|wixsite|myshopify)\.com|blogspot\..+|ghost\.io"
    r"|(?:home|tech|photo|travel|food)\.blog|neocities\.org|dreamwidth\.org|edublogs\.org|webnode\..+|itch\.io"
)
_COMMON_SUBDOMAINS = ("", "www", "m", "mobile")
_NAME, _HANDLE = r"([^/]+)(?:/|$)", r"(@[^/]+)"
_LANGUAGE = r"(?:[a-z]{2}(?:-[a-z]{2})?/)?"
# By site: the start of a path that names an account, and the first segments that are the platform's own.
_PATH_ACCOUNTS: dict[str, tuple[str, str]] = {
    "instagram.com": (rf"(?:stories/)?{_NAME}", "p reel reels tv explore accounts stories"),
    "facebook.com": (
        r"((?:groups/|people/[^/]+/|pages/[^/]+/)?[^/.][^/]*)",
        "photo photos watch share reel events marketplace groups photo.php story.php permalink.php profile.php",
    ),
    "x.com": (_NAME, "i home search hashtag explore intent"),
    "twitter.com": (_NAME, "i home search hashtag explore intent"),
    "pinterest.com": (_NAME, "pin ideas search today"),
    "tumblr.com": (_NAME, "tagged search explore blog"),
    "deviantart.com": (_NAME, "tag search topic"),
    "behance.net": (_NAME, "gallery search galleries"),
    "artstation.com": (_NAME, "artwork search marketplace"),
    "github.com": (_NAME, "orgs topics search"),
    "vk.com": (r"(?!wall|photo|video|album)" + _NAME, "feed search"),
    "t.me": (rf"(?:s/)?{_NAME}", "c"),
    "patreon.com": (rf"(?:c/)?{_NAME}", "posts"),
    "linktr.ee": (_NAME, ""),
    "medium.com": (_NAME, "p tag topic search m"),
    "substack.com": (_HANDLE, ""),
    "tiktok.com": (_HANDLE, ""),
    "threads.net": (_HANDLE, ""),
    "threads.com": (_HANDLE, ""),
    "unsplash.com": (_HANDLE, ""),
    "youtube.com": (r"(@[^/]+|(?:channel|c|user)/[^/]+)", ""),
    "flickr.com": (r"(photos/[^/]+)", "photos/tags"),
    "bsky.app": (r"(profile/[^/]+)", ""),
    "reddit.com": (r"(u(?:ser)?/[^/]+)", ""),
    "linkedin.com": (r"((?:in|company)/[^/]+)", ""),
    "etsy.com": (rf"{_LANGUAGE}(shop/[^/]+)", ""),
    "redbubble.com": (rf"{_LANGUAGE}(people/[^/]+)", ""),
    "ebay.com": (r"((?:str|usr)/[^/]+)", ""),
    "amazon.com": (r"(shops?/[^/]+)", ""),
    "imgur.com": (r"(user/[^/]+)", ""),
    "sites.google.com": (r"([^/]+/[^/]+)", ""),
}
_NATIONAL_SITE = re.compile(r"(ebay|amazon|pinterest)\..+")
# Conventions that hold on any host: a home folder, and an account on Mastodon or its like.
_ANY_HOST_ACCOUNT = re.compile(r"([~@][^/]+)")


@dataclass(frozen=True)
class Party:
    """A site or an account. `key` is a domain or a URL prefix, like a license's sites, and all its pages share it."""

    key: str
    platform: str = ""  # The shared platform's domain, or "" for a site of its own.
    # False for a platform's page whose address names no account, such as instagram.com/p/ID. It is a party by itself.
    is_known: bool = True

    def __str__(self) -> str:
        return self.key


def party_of(url: str) -> Party:
    """Return the party that is responsible for the page at this URL."""
    host, site = host_of(url), site_of(url)
    try:
        parts = urlsplit(url if "//" in url else f"//{url}")
    except ValueError:
        return Party(site)
    path = _resolved(unquote(parts.path))
    subdomain = host.removesuffix(site).rstrip(".").rpartition(".")[2]
    if _SUBDOMAIN_PLATFORMS.fullmatch(site) and subdomain not in _COMMON_SUBDOMAINS:
        return Party(f"{subdomain}.{site}", site)
    site = host if host in _PATH_ACCOUNTS else site
    national = _NATIONAL_SITE.fullmatch(site)
    if rule := _PATH_ACCOUNTS.get(f"{national[1]}.com" if national else site):
        account = re.match(rule[0], path.lower())
        if account and account[1] not in rule[1].split():
            return Party(f"{site}/{account[1]}", site)
        if path == "profile.php" and (number := parse_qs(parts.query).get("id")):
            return Party(f"{site}/{path}?id={number[0]}", site)
        query = f"?{parts.query}" if path in ("watch", "photo") or path.endswith(".php") else ""
        return Party(f"{site}/{path}{query}".rstrip("/"), site, is_known=False)
    if account := _ANY_HOST_ACCOUNT.match(path.lower()):
        return Party(f"{host.removeprefix('www.')}/{account[1]}", site)
    parent = site.partition(".")[2]
    return Party(site, parent if _SUBDOMAIN_PLATFORMS.fullmatch(parent) else "")


def _resolved(path: str) -> str:
    """Return the path without empty segments and dot segments, which could make one account pass for another."""
    segments: list[str] = []
    for segment in path.split("/"):
        if segment == "..":
            del segments[-1:]
        elif segment not in ("", "."):
            segments.append(segment)
    return "/".join(segments)
