"""Hosts that only store or deliver files. A picture's address there does not say whose page uses it."""

import re

from rights.rules.domains import host_of, site_of

_KNOWN = re.compile(
    r"(?:^|\.)(?:cloudfront\.net|amazonaws\.com|googleusercontent\.com|googleapis\.com|ggpht\.com|bp\.blogspot\.com"
    r"|wp\.com|files\.wordpress\.com|cdn\.shopify\.com|cloudinary\.com|imgix\.net|imagekit\.io|imagedelivery\.net"
    r"|akamai(?:hd|zed)\.net|fastly\.net|azureedge\.net|core\.windows\.net|r2\.dev|digitaloceanspaces\.com"
    r"|website-files\.com|sanity\.io|smugmug\.com|media\.tumblr\.com|redd\.it|i\.imgur\.com|upload\.wikimedia\.org"
    r"|media-amazon\.com|staticflickr\.com|cdninstagram\.com|miro\.medium\.com)$"
)
# Such as squarespace-cdn.com, wixstatic.com and pinimg.com.
_NAMED_FOR_FILES = re.compile(r"[^.]*(?:cdn|static|img|assets|usercontent)\..+")


def is_file_host(url: str) -> bool:
    """Return whether a URL is on a CDN or storage host."""
    return bool(_KNOWN.search(host_of(url)) or _NAMED_FOR_FILES.fullmatch(site_of(url)))
