"""Difference hash: which cells of a 9 x 8 grid are brighter than their left neighbour."""

import imagehash

from matcher.methods.imagehash_library import library_method

DHASH = library_method("dhash", imagehash.dhash, size=(9, 8), effective_bits=30)
