"""Any number of made-up signatures that are about as hard to tell apart as the real ones they are bred from.

A filler joins runs of neighbouring features from several donors, with their words and poses as they are, so the
inverted lists are as uneven as real ones. Each descriptor is then a weighted mean of its own and two others of the same
word. The code is computed from that mean, so its bits depend on each other as those of a real code do: exchanging
bits at random would scatter the codes, and halve the near neighbours that a query meets. The global hash takes an
eighth of its bits from a second donor.
"""

import numpy as np

from matcher.features.vocabulary import VOCABULARY_FILE
from matcher.signature import Signature

RUN = 25
BATCH = 100
WEIGHTS = 4, 2, 1


def projections(codes):
    """Values before the sign was taken that could have given each code, small enough to add up in one byte."""
    with np.load(VOCABULARY_FILE) as vocabulary:
        frames = [vocabulary[name].T @ vocabulary[name] for name in ("even_planes", "odd_planes")]
    halves = []
    for signs, frame in zip(np.hsplit(np.unpackbits(codes, axis=1) * np.float32(2) - 1, 2), frames, strict=True):
        values = signs @ frame
        for _ in range(6):
            values = (signs * np.maximum(values * signs, 0.15)) @ frame
        halves.append(values / values.std())
    limit = 127 // sum(WEIGHTS)
    return np.rint(np.hstack(halves) * limit / 2.5).clip(-limit, limit).astype(np.int8)


class Fillers:
    def __init__(self, donors, seed=1):
        self._rng = np.random.default_rng(seed)
        self._hashes = np.stack([donor.hash for donor in donors])
        self._sizes = np.array([len(donor.features) for donor in donors])
        self._features = np.concatenate([donor.features for donor in donors])
        self._donor_of = np.repeat(np.arange(len(donors)), self._sizes)
        words = self._features["word"]
        by_word = np.argsort(words, kind="stable")
        self._values = projections(self._features["code"])
        self._values_by_word = self._values[by_word]
        self._first_of_word = np.searchsorted(words[by_word], words)
        self._count_of_word = np.bincount(words)[words]

    def make(self, count):
        """Yields each filler's signature, and the number of the donor that gave its first run."""
        rng, runs = self._rng, -(-self._sizes.max() // RUN)
        for done in range(0, count, BATCH):
            size = min(BATCH, count - done)
            rows = (rng.integers(0, len(self._features) - RUN, (size, runs, 1)) + np.arange(RUN)).ravel()
            features = self._features.take(rows)
            features["code"] = self._blended(rows)
            hashes = self._crossed(*self._hashes[rng.integers(0, len(self._hashes), (2, size))])
            lengths, donors = rng.choice(self._sizes, size), self._donor_of[rows[:: runs * RUN]]
            for picture_hash, own, length, donor in zip(
                hashes, features.reshape(size, -1), lengths, donors, strict=True
            ):
                yield Signature(picture_hash, own[:length]).to_bytes(), donor

    def _blended(self, rows):
        first, count = self._first_of_word[rows], self._count_of_word[rows]
        values = self._values.take(rows, axis=0) * np.int8(WEIGHTS[0])
        for weight in WEIGHTS[1:]:
            mates = first + (self._rng.random(len(rows)) * count).astype(int)
            values += self._values_by_word.take(mates, axis=0) * np.int8(weight)
        return np.packbits(values > 0).reshape(len(rows), -1)

    def _crossed(self, bits, others):
        """Every bit comes from `others` with a chance of one in eight."""
        coins = np.frombuffer(self._rng.bytes(3 * bits.size), np.uint8).reshape(3, *bits.shape)
        return bits ^ ((bits ^ others) & np.bitwise_and.reduce(coins))
