"""Classifies what a copy's URL serves once it no longer matches: a placeholder, or another photograph."""

import re

import numpy as np

from backends.errors import InputRefused
from backends.web.captures import Capture
from backends.web.interstitials import incomplete_reason, is_removal_notice

MIN_PHOTOGRAPH_SIDE_PIXELS = 100
# Placeholders are text or an icon on a plain ground, so a few colours cover most of them.
MAX_SHARE_OF_COMMONEST_COLOURS = 0.5
_COMMONEST_COLOURS = 8


def is_text_placeholder(answer: Capture) -> bool:
    """Return whether a response is a complete, self-contained SVG or a page that says that the picture is gone."""
    if answer.media_type == "image/svg+xml":
        # A drawing that takes in another picture may be showing the copy.
        is_whole = answer.body.rstrip().endswith((b"</svg>", b"/>")) and not incomplete_reason(answer)
        return is_whole and not re.search(rb"<(?:\w+:)?(?:image|foreignObject|feImage)\b", answer.body)
    return answer.media_type in ("text/html", "text/plain") and is_removal_notice(answer)


def is_photograph(answer: Capture) -> bool:
    """Return whether a picture is too varied to be a placeholder. A doubtful picture gives False."""
    from matcher.decoding import decode  # The download workers use this module, and never decode.

    try:
        picture = decode(answer.body).frames[0]
    except InputRefused:
        return False
    step = max(1, max(picture.rgb.shape) // 128)
    colours = (picture.rgb[::step, ::step] >> 3).astype(np.int32) @ np.array([1 << 10, 1 << 5, 1])
    counts = np.sort(np.bincount(colours.ravel()))
    is_varied = counts[-_COMMONEST_COLOURS:].sum() < MAX_SHARE_OF_COMMONEST_COLOURS * colours.size
    return bool(is_varied) and min(picture.width, picture.height) >= MIN_PHOTOGRAPH_SIDE_PIXELS
