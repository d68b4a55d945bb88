"""Average hash: which cells of an 8 x 8 grid are brighter than the mean."""

import imagehash

from matcher.methods.imagehash_library import library_method

AHASH = library_method("ahash", imagehash.average_hash, size=(8, 8), effective_bits=10)
