"""Pillow images as the matcher meets them."""

from matcher.decoding import decode
from matcher.engine import compare
from tests.support.pictures import encoded


def served(image, quality=90):
    """Saved as JPEG and decoded again."""
    return decode(encoded(image, quality=quality)).frames[0]


def match_of(work, copy, quality=85):
    return compare(served(work), served(copy, quality))


def confidence_of(work, copy):
    match = match_of(work, copy)
    return match and match.confidence
