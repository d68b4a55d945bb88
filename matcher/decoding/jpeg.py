"""Decodes JPEG files, with a fast path because most pictures are JPEGs."""

import cv2
import numpy as np

from matcher.decoding.appearance import as_seen, is_seen_as_stored
from matcher.decoding.formats import JPEG, open_raster
from matcher.decoding.jpeg_segments import repaired
from matcher.decoding.limits import MAX_JPEG_SCANS, check_scans
from matcher.decoding.pictures import Picture, working_size

_END = b"\xff\xd9"
_START_OF_SCAN = b"\xff\xda\x00"
_AS_STORED = cv2.IMREAD_COLOR_RGB | cv2.IMREAD_IGNORE_ORIENTATION
_REDUCTIONS = {
    8: cv2.IMREAD_REDUCED_GRAYSCALE_8,  # the plain reduction flags: greyscale is only the absence of a colour flag
    4: cv2.IMREAD_REDUCED_GRAYSCALE_4,
    2: cv2.IMREAD_REDUCED_GRAYSCALE_2,
}


def decode_jpeg(data: bytes, max_pixels: int) -> Picture:
    scans = data.count(_START_OF_SCAN)
    if scans > MAX_JPEG_SCANS:  # Metadata and appended files can hold these bytes too.
        data = repaired(data)
        scans = data.count(_START_OF_SCAN)
    complete = data.endswith(_END)
    # With an end marker, a file that was cut short gives what it holds, as it does in a browser.
    image = open_raster(data if complete else data + _END, JPEG)
    check_scans(scans)
    width, height = image.size
    # JPEG decodes at 1/2, 1/4 or 1/8 size for much less work: take the smallest that keeps half the budget.
    divisor = next((d for d in _REDUCTIONS if width * height >= d * d * max_pixels / 2 and min(width, height) >= d), 1)
    if divisor > 1:
        image.draft(None, (width // divisor, height // divisor))
    if complete and image.size == working_size(*image.size, max_pixels) and is_seen_as_stored(image):
        # OpenCV decodes straight into the array. Pillow pads each pixel, and copies them all twice to hand them over.
        rgb = cv2.imdecode(np.frombuffer(data, np.uint8), _AS_STORED | _REDUCTIONS.get(divisor, 0))
        if rgb is not None:
            return Picture(np.asarray(rgb, np.uint8), width, height)
    return as_seen(image, max_pixels, (width, height))
