"""A prefilter that rules out most remembered pictures, thousands at a time and far more cheaply than a search.

It looks only under the nearest visual word of each feature, and counts only very near codes. It never finds a work, and
only decides which pictures the index is asked about.
"""

from collections.abc import Sequence
from typing import Any, cast

import faiss
import numpy as np

from matcher.features.global_hash import turned_hashes
from matcher.features.poses import FILED_MIRRORED, Poses
from matcher.features.vocabulary import CODE_BYTES, WORDS, mirrored, words_of
from matcher.rasters import Array
from matcher.signature import Probe, Signature

MAX_HASH_DISTANCE_BITS = 64
MAX_CODE_DISTANCE_BITS = 28
NEIGHBOURS = 2
COMPARISONS_PER_PAIR = 3  # Each pair of features is compared with this many others of the same picture and work.
MIN_AGREEMENTS = 2
TOLERANCE = 0.3


class ProbePrefilter:
    """A prefilter for probes, built from the signatures that are being looked for."""

    def __init__(self, signatures: Sequence[Signature]) -> None:
        features = np.concatenate([signature.features for signature in signatures])
        self._hashes = np.concatenate([turned_hashes(signature.hash) for signature in signatures])
        self._signature_of = _picture_indices(signatures)
        self._poses = features["pose"].copy()
        self._has_word = np.bincount(features["word"], minlength=WORDS) > 0
        # FAISS's type hints lack `add_core`.
        self._lists = cast(Any, faiss.IndexBinaryIVF(faiss.IndexBinaryFlat(CODE_BYTES * 8), CODE_BYTES * 8, WORDS))
        self._lists.is_trained = True
        codes, words = np.ascontiguousarray(features["code"]), features["word"].astype(np.int64)
        self._lists.add_core(len(codes), faiss.swig_ptr(codes), None, faiss.swig_ptr(words))

    def passes(self, probes: Sequence[Probe]) -> Array:
        """Return, for each probe, whether it may show one of the signatures' pictures."""
        distances, _ = faiss.knn_hamming(np.stack([probe.hash for probe in probes]), self._hashes, 1)
        passed: Array = distances[:, 0] <= MAX_HASH_DISTANCE_BITS
        features = np.frombuffer(b"".join(probe.features.data for probe in probes), probes[0].features.dtype)
        ours, theirs, flipped = self._near_features(features)

        probe_of = _picture_indices(probes)[theirs]
        flipped ^= self._poses[ours] >= FILED_MIRRORED
        group = (probe_of << 32 | self._signature_of[ours]) * 2 + flipped
        order = np.argsort(group, kind="stable")
        work, copy = Poses.unpack(self._poses[ours[order]]), Poses.unpack(features["pose"][theirs[order]])
        groups, agreements = np.unique(_agreeing(group[order], work, copy), return_counts=True)
        passed[groups[agreements >= MIN_AGREEMENTS] >> 33] = True
        return passed

    def _near_features(self, features: Array) -> tuple[Array, Array, Array]:
        """Return the feature pairs with near codes: signature rows, probe rows, and which were mirrored."""
        words, flipped = words_of(features["even"][:, 0], features["odd"][:, 0])
        rows = np.flatnonzero(self._has_word[words])
        rows = rows[np.argsort(words[rows].astype(np.uint16), kind="stable")]  # Keeps each list in the cache.
        codes, flipped = features["code"].take(rows, axis=0), flipped[rows]
        codes[flipped] = mirrored(codes[flipped])
        distances, found = self._lists.search_preassigned(codes, NEIGHBOURS, words[rows, None], None)
        row, column = np.nonzero((found >= 0) & (distances <= MAX_CODE_DISTANCE_BITS))
        return found[row, column], rows[row], flipped[row]


def _picture_indices(pictures: Sequence[Signature] | Sequence[Probe]) -> Array:
    """Return the index of the picture that each feature belongs to, over all the pictures' features."""
    return np.repeat(np.arange(len(pictures), dtype=np.int64), [len(each.features) for each in pictures])


def _agreeing(group: Array, work: Poses, copy: Poses) -> Array:
    """Return the group of each two nearby rows that imply a similar shift, rotation and zoom.

    An odd group number means a mirrored match.
    """
    place, arrow = (np.where(group % 2, part.conj(), part) for part in (work.place, work.arrow))
    zoom = copy.arrow / arrow
    agreeing = []
    for step in range(1, COMPARISONS_PER_PAIR + 1):
        first = np.flatnonzero(group[:-step] == group[step:])
        second = first + step
        mean_zoom = (zoom[first] + zoom[second]) / 2
        expected = mean_zoom * (place[second] - place[first])
        same_zoom = np.abs(zoom[first] - mean_zoom) < TOLERANCE * np.abs(mean_zoom)
        same_shift = np.abs(copy.place[second] - copy.place[first] - expected) < TOLERANCE * np.abs(expected)
        agreeing.append(group[first[same_zoom & same_shift]])
    return np.concatenate(agreeing)
