"""Any number of made-up signatures that are about as hard to tell apart as the real ones they are bred from.

A filler joins runs of neighbouring features from several donors, with their words and poses as they are, so the
inverted lists are as uneven as real ones. Each code then takes some of its bits from another donor feature of the same
word, so no two fillers repeat a code. The global hash is bred from two donors in the same way.
"""

import numpy as np

from matcher.signature import Signature

RUN = 25
BATCH = 1000


class Fillers:
    def __init__(self, donors, seed=1):
        self._rng = np.random.default_rng(seed)
        self._hashes = np.stack([donor.hash for donor in donors])
        self._sizes = np.array([len(donor.features) for donor in donors])
        self._features = np.concatenate([donor.features for donor in donors])
        self._donor_of = np.repeat(np.arange(len(donors)), self._sizes)
        words = self._features["word"]
        by_word = np.argsort(words, kind="stable")
        self._codes_by_word = self._features["code"][by_word]
        self._first_of_word = np.searchsorted(words[by_word], words)
        self._count_of_word = np.bincount(words)[words]

    def make(self, count):
        """Yields each filler's signature, and the number of the donor that gave its first run."""
        rng, runs = self._rng, -(-self._sizes.max() // RUN)
        for done in range(0, count, BATCH):
            size = min(BATCH, count - done)
            rows = (rng.integers(0, len(self._features) - RUN, (size, runs, 1)) + np.arange(RUN)).ravel()
            features = self._features.take(rows)
            mates = self._first_of_word[rows] + (rng.random(len(rows)) * self._count_of_word[rows]).astype(int)
            features["code"] = self._crossed(features["code"], self._codes_by_word.take(mates, axis=0))
            hashes = self._crossed(*self._hashes[rng.integers(0, len(self._hashes), (2, size))])
            lengths, donors = rng.choice(self._sizes, size), self._donor_of[rows[:: runs * RUN]]
            for picture_hash, own, length, donor in zip(
                hashes, features.reshape(size, -1), lengths, donors, strict=True
            ):
                yield Signature(picture_hash, own[:length]).to_bytes(), donor

    def _crossed(self, bits, others):
        """Every bit comes from `others` with a chance of one in four."""
        first, second = np.frombuffer(self._rng.bytes(2 * bits.size), np.uint8).reshape(2, *bits.shape)
        return bits ^ ((bits ^ others) & first & second)
