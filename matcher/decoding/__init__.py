"""Turns the bytes of a picture file into the pixels that a viewer would see, within fixed limits."""

from matcher.decoding.decoder import decode
from matcher.decoding.formats import Unreadable
from matcher.decoding.limits import MAX_BYTES, MAX_PIXELS
from matcher.decoding.pictures import WORKING_PIXELS, Decoded, Picture, preview_jpeg

__all__ = ["MAX_BYTES", "MAX_PIXELS", "WORKING_PIXELS", "Decoded", "Picture", "Unreadable", "decode", "preview_jpeg"]
