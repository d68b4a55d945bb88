"""Detects from a file's own bytes whether it is complete or truncated."""

import re

_ENDS_DOCUMENT = re.compile(rb"</(?:html|urlset|sitemapindex|rss|feed|svg)\s*>\s*\Z|%%EOF\s*\Z", re.IGNORECASE)


def is_complete_file(body: bytes) -> bool | None:
    """Return whether the file ends as its format requires.

    Return None if the bytes cannot tell, as for plain text, or HTML without a closing tag.
    """
    if body.startswith(b"\xff\xd8"):
        return _jpeg_ends(body)
    if body.startswith(b"\x89PNG"):
        return b"\0\0\0\0IEND" in body
    if body.startswith(b"GIF8"):
        return body.rstrip(b"\0\r\n ").endswith(b"\0;")
    if body.startswith(b"RIFF"):
        return int.from_bytes(body[4:8], "little") + 8 <= len(body)
    return True if _ENDS_DOCUMENT.search(body[-256:]) else None


def _jpeg_ends(body: bytes) -> bool:
    # The segments before the first scan are skipped, since a thumbnail in them has an end marker of its own.
    at = 2
    while body[at : at + 1] == b"\xff" and body[at + 1 : at + 2] != b"\xda":
        at += 1 if body[at + 1 : at + 2] == b"\xff" else 2 + int.from_bytes(body[at + 2 : at + 4])
    return body.find(b"\xff\xd9", at) >= 0
