"""The open hashes that the matcher is measured against, computed by their own libraries."""

import imagehash
import numpy as np
import pdqhash
from PIL import Image


def phashes(file):
    with Image.open(file) as image:
        return np.packbits(imagehash.phash(image).hash.reshape(1, -1), axis=1)


def pdq_hashes(file):
    """The picture's own hash first, and then those of its seven other orientations."""
    with Image.open(file) as image:
        hashes, _ = pdqhash.compute_dihedral(np.asarray(image.convert("RGB")))
    return np.packbits(np.array(hashes, np.uint8), axis=1)


# Each with the distance at which it is usually run.
PEERS = {"pHash, distance 8": (phashes, 8), "PDQ, 8 orientations, distance 31": (pdq_hashes, 31)}


def answers(trial, queries, hashes_of, farthest):
    """The titles of the works within `farthest` bits of each query."""
    works = sorted((trial / "works").iterdir())
    known = np.stack([hashes_of(work)[0] for work in works])
    found = {}
    for query in queries:
        distances = np.bitwise_count(hashes_of(query)[:, None] ^ known).sum(axis=2).min(axis=0)
        found[query.name] = {works[number].stem for number in np.flatnonzero(distances <= farthest)}
    return found
