"""Hashes that other programs made must keep working."""

from io import BytesIO

import imagehash
import numpy as np
import pytest
from PIL import Image

from matcher.methods import METHODS
from matcher.methods.files import hash_file
from tests.support.pictures import encoded, photo

LIBRARY = {"ahash": imagehash.average_hash, "dhash": imagehash.dhash, "phash": imagehash.phash}


@pytest.fixture(scope="module")
def files():
    on_its_side, see_through = Image.Exif(), photo(1).convert("RGBA")
    on_its_side[0x0112] = 6
    see_through.putalpha(photo(2).convert("L"))
    return {
        "jpeg": encoded(photo(1)),
        "large": encoded(photo(2).resize((1700, 1301))),
        "tiny": encoded(photo(3).resize((40, 23)), "PNG"),
        "on its side": encoded(photo(1), exif=on_its_side),
        "cmyk": encoded(photo(3).convert("CMYK")),
        "grey": encoded(photo(3).convert("L")),
        "palette": encoded(photo(4).quantize(32), "GIF"),
        "see-through": encoded(see_through, "PNG"),
        "webp": encoded(photo(4), "WEBP"),
    }


def pdq_distance(data):
    pdqhash = pytest.importorskip("pdqhash")
    theirs, _ = pdqhash.compute(np.array(Image.open(BytesIO(data)).convert("RGB")))
    return int((np.unpackbits(np.frombuffer(hash_file(data, METHODS["pdq"]), np.uint8)) != theirs).sum())


@pytest.mark.parametrize("name", LIBRARY)
def test_the_hex_equals_imagehashs(name, files):
    theirs = {kind: str(LIBRARY[name](Image.open(BytesIO(data)))) for kind, data in files.items()}
    assert {kind: hash_file(data, METHODS[name]).hex() for kind, data in files.items()} == theirs


def test_pdq_is_metas_but_for_rounding(files):
    # Two coefficients that tie at the median may swap.
    assert {kind: distance for kind, data in files.items() if (distance := pdq_distance(data)) > 2} == {}


def test_real_photographs_hash_as_the_libraries_hash_them(shared):
    photographs = [path.read_bytes() for path in sorted((shared / "corpus/photos").glob("*.jpg"))[::60]]
    for name, theirs in LIBRARY.items():
        assert all(
            hash_file(data, METHODS[name]).hex() == str(theirs(Image.open(BytesIO(data)))) for data in photographs
        )
    assert max(map(pdq_distance, photographs)) <= 2


def test_as_shown_turns_the_picture_upright_first(files):
    upright = encoded(Image.open(BytesIO(files["on its side"])).transpose(Image.Transpose.ROTATE_270), "BMP")
    assert hash_file(files["on its side"], METHODS["dhash"], as_shown=True) == hash_file(upright, METHODS["dhash"])
