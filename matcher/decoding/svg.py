"""Takes the embedded rasters out of an SVG. Nothing is rendered, parsed as XML or fetched."""

import binascii
import heapq
import re
from contextlib import suppress

from matcher.decoding.limits import MAX_SAMPLES

# The declared type is ignored: exporters write "img/png", "image/jpg" and worse.
_DATA_URL = re.compile(rb"""data:[\w/+.;=-]{0,80};base64,([^"')<]{64,})""", re.IGNORECASE)
_ESCAPED_SPACE = re.compile(rb"&#x?[0-9a-f]{1,4};|%0[9ad]|%20", re.IGNORECASE)


def embedded_files(svg: bytes) -> list[bytes]:
    """The contents of the largest data URLs, largest first."""
    if b"\x00" in svg[:4]:  # UTF-16
        svg = svg.replace(b"\x00", b"")
    files = []
    for payload in heapq.nlargest(MAX_SAMPLES, (url[1] for url in _DATA_URL.finditer(svg)), key=len):
        with suppress(binascii.Error):
            files.append(binascii.a2b_base64(_ESCAPED_SPACE.sub(b"", payload) + b"=="))
    return list(dict.fromkeys(files))
