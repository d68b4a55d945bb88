"""Perceptual hash: which of the 8 x 8 lowest DCT coefficients are above their median."""

import imagehash

from matcher.methods.imagehash_library import library_method

PHASH = library_method("phash", imagehash.phash, size=(32, 32), effective_bits=40)
