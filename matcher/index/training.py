"""Trains the shipped forks on generated pictures: `python -m matcher.index.training`.

Signatures do not depend on the forks, but snapshots do, so INDEX_VERSION must rise with them.
"""

import numpy as np

from matcher.features.description import describe
from matcher.features.detection import detect
from matcher.features.training import dead_leaves
from matcher.features.vocabulary import CENTROIDS, mirrored, quantize
from matcher.index.branches import FORKS_FILE, MAX_DEPTH
from matcher.rasters import Array

_PICTURES = 600
_FEATURES = 280
_BITS_PER_FORK = 27


def train_forks(halves: Array) -> tuple[Array, Array, Array]:
    """The patterns, masks and thresholds that split these 8-byte half codes evenly along their principal axes."""
    bits = np.unpackbits(halves, axis=1).astype(float)
    remainder = bits - bits.mean(axis=0)
    patterns, masks, thresholds = [], [], []
    for _ in range(MAX_DEPTH // 2):
        axis = np.linalg.eigh(remainder.T @ remainder)[1][:, -1]
        mask = np.abs(axis) >= np.sort(np.abs(axis))[-_BITS_PER_FORK]
        counts = ((bits != (axis > 0)) & mask).sum(axis=1)
        patterns.append(np.packbits(axis > 0))
        masks.append(np.packbits(mask))
        thresholds.append(np.abs(np.bincount(counts).cumsum() - len(counts) / 2).argmin())
        explained = counts - counts.mean()
        explained = remainder @ np.linalg.lstsq(remainder, explained)[0]
        remainder -= np.outer(explained, explained @ remainder / (explained @ explained))
    return np.concatenate(patterns).view("<u8"), np.concatenate(masks).view("<u8"), np.array(thresholds, np.int8)


def main() -> None:
    rng = np.random.default_rng(1)
    codes, even, odd = quantize(np.vstack([describe(detect(dead_leaves(rng), _FEATURES))[1] for _ in range(_PICTURES)]))
    filed = np.where(odd[:, :1] >= CENTROIDS, mirrored(codes), codes)
    trained = [
        [train_forks(half[centroids == centroid]) for centroid in range(CENTROIDS)]
        for half, centroids in zip(np.hsplit(filed, 2), (even[:, 0], odd[:, 0] % CENTROIDS), strict=True)
    ]
    patterns, masks, thresholds = (np.array([[forks[part] for forks in half] for half in trained]) for part in range(3))
    np.savez(FORKS_FILE, allow_pickle=False, patterns=patterns, masks=masks, thresholds=thresholds)


if __name__ == "__main__":
    main()
