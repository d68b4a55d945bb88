"""Finds the entries whose matched features agree on one placement in the query."""

from dataclasses import dataclass

import numpy as np

from matcher.features.poses import FILED_MIRRORED, Poses
from matcher.index.candidates import MOST_CANDIDATES
from matcher.rasters import Array

FARTHEST = 36
"""Codes that differ in more bits than this do not vote."""
_MOST_VOTES = 48
_HALF_WEIGHT_DISTANCE = 26
_RIVAL_MARGIN = 3
_POSE_TOLERANCE = 0.5
_PLACE_TOLERANCE = 0.22
_PLACE_SLACK = 0.006
_GROUP_BUCKETS = 1 << 15
_WEIGHT_AT_DISTANCE = np.exp2(-((np.arange(FARTHEST + 1) / _HALF_WEIGHT_DISTANCE) ** 4))


@dataclass(frozen=True)
class Quorum:
    """The least that must agree on a placement: how many votes, and their weight in all."""

    votes: int
    weight: float


SMALL_INDEX_QUORUM = Quorum(3, 1.6)
LARGE_INDEX_QUORUM = Quorum(2, 1.0)
"""Among many entries a copy keeps fewer votes, but two of a probe's neighbours seldom share an entry by chance."""


@dataclass(frozen=True)
class Neighbours:
    """Pairs of a probe's feature and an indexed feature with a similar code, one row a pair."""

    feature: Array
    """The feature's row in the probe."""
    searched_mirrored: Array
    slot: Array
    """A number for the entry."""
    pose: Array
    """The indexed feature's pose, as its signature has it."""
    distance: Array


@dataclass(frozen=True)
class Placement:
    slot: int
    strength: float
    pairs: bytes
    mirrored: bool


def vote(probe_poses: Array, neighbours: Neighbours, quorum: Quorum = SMALL_INDEX_QUORUM) -> list[Placement]:
    """The best placement of each entry that stands out from chance, strongest first."""
    weight = _weights(neighbours)
    group = neighbours.slot * 2 + ((neighbours.pose >= FILED_MIRRORED) ^ neighbours.searched_mirrored)
    kept = _in_heavy_groups(group, weight, quorum.weight)
    kept = _best_votes(neighbours, group, weight, kept, quorum.votes) if len(kept) else kept
    if not len(kept):
        return []
    group, weight = group[kept], weight[kept]
    work, query = Poses.unpack(neighbours.pose[kept]), Poses.unpack(probe_poses[neighbours.feature[kept]])
    seed, other = _agreeing_pairs(group, work, query)
    support = weight + np.bincount(seed, weight[other], len(group))
    support[np.bincount(seed, minlength=len(group)) < quorum.votes - 1] = 0

    ranked = np.flatnonzero(support >= quorum.weight)
    ranked = ranked[np.argsort(-support[ranked], kind="stable")]
    placements = []
    for best in ranked[np.sort(np.unique(group[ranked] // 2, return_index=True)[1])][:MOST_CANDIDATES]:
        voters = np.append(best, other[seed == best])
        pairs = np.stack([work.place[voters], query.place[voters]], axis=1).tobytes()
        placements.append(Placement(int(group[best] // 2), float(support[best]), pairs, bool(group[best] % 2)))
    return placements


def _weights(neighbours: Neighbours) -> Array:
    """Near codes count most, and less when other entries are as near: text, logos and watermarks recur."""
    width = FARTHEST + _RIVAL_MARGIN + 1
    key = neighbours.feature * width + neighbours.distance
    counts = np.bincount(key, minlength=(neighbours.feature.max(initial=0) + 1) * width)
    rivals = counts.reshape(-1, width).cumsum(axis=1).take(key + _RIVAL_MARGIN)
    return np.asarray(_WEIGHT_AT_DISTANCE.take(neighbours.distance) / np.sqrt(rivals))


def _in_heavy_groups(group: Array, weight: Array, min_weight: float) -> Array:
    """Leaves out groups whose votes would be too few even if they all agreed, which nearly all are."""
    bucket = group & _GROUP_BUCKETS - 1  # Groups that share a bucket can only let each other through.
    return np.flatnonzero(np.bincount(bucket, weight).take(bucket) >= min_weight)


def _best_votes(neighbours: Neighbours, group: Array, weight: Array, rows: Array, min_votes: int) -> Array:
    """Those of the rows that vote, sorted by group. A feature of either side votes once in a group."""
    kept = rows[np.argsort(-weight[rows], kind="stable")]
    for identity in (neighbours.feature, neighbours.pose & 0xFFFFF):
        kept = kept[np.sort(np.unique(group[kept] << 20 | identity[kept], return_index=True)[1])]
    kept = kept[np.argsort(group[kept], kind="stable")]
    first, size = _runs(group[kept])
    return np.asarray(kept[(size >= min_votes) & (np.arange(len(kept)) - first < _MOST_VOTES)])


def _runs(ordered: Array) -> tuple[Array, Array]:
    """For each item, where its run of equal items starts and how long that is."""
    first = np.searchsorted(ordered, ordered)
    return first, np.searchsorted(ordered, ordered, "right") - first


def _agreeing_pairs(group: Array, work: Poses, query: Poses) -> tuple[Array, Array]:
    """Each vote implies a shift, a turn and a zoom. These are the pairs of votes in a group that imply the same."""
    flipped = group % 2 == 1
    place = np.where(flipped, work.place.conj(), work.place)
    zoom = query.arrow / np.where(flipped, work.arrow.conj(), work.arrow)
    first, size = _runs(group)
    seed = np.repeat(np.arange(len(group)), size)
    other = np.arange(len(seed)) - np.repeat(np.cumsum(size) - size - first, size)
    alike = (np.abs(zoom[seed] - zoom[other]) < _POSE_TOLERANCE * np.abs(zoom[seed])) & (seed != other)
    seed, other = seed[alike], other[alike]
    expected = (zoom[seed] + zoom[other]) / 2 * (place[other] - place[seed])
    miss = np.abs(query.place[other] - query.place[seed] - expected)
    agree = miss < _PLACE_TOLERANCE * np.abs(expected) + _PLACE_SLACK
    return seed[agree], other[agree]
