import numpy as np
import pytest

from matcher.features.description import MIRROR, describe
from matcher.features.detection import detect
from matcher.features.global_hash import TURNS, global_hash, turned_hashes
from matcher.features.poses import Poses
from matcher.features.training import dead_leaves, train
from matcher.features.vocabulary import CENTROIDS, mirrored, quantize
from tests.support.pictures import photo

GREY = np.asarray(photo(1, (256, 192)).convert("L"))


def bits_apart(first, second):
    return np.bitwise_count(first ^ second).sum(axis=-1)


@pytest.mark.parametrize("sigma", [2.5, 5, 10])
def test_a_spot_is_found_at_its_place_and_size(sigma):
    y, x = np.mgrid[:160, :200]
    blobs = detect(200 * np.exp(-((x - 90.3) ** 2 + (y - 70.6) ** 2) / (2 * sigma**2)), 1)
    assert np.concatenate([blobs.x, blobs.y]) * blobs.zoom == pytest.approx([90.3, 70.6], abs=sigma / 10)
    assert (blobs.sigma * blobs.zoom)[0] == pytest.approx(sigma, rel=0.15)


def test_a_mirrored_code_needs_no_second_description():
    descriptors = describe(detect(GREY, 100))[1]
    assert bits_apart(mirrored(quantize(descriptors)[0]), quantize(descriptors[:, MIRROR])[0]).mean() < 0.1


@pytest.mark.parametrize("turn", range(TURNS))
def test_a_turned_hash_is_the_hash_of_the_turned_picture(turn):
    flipped = GREY[:: -1 if turn & 2 else 1, :: -1 if turn & 1 else 1]
    turned = np.ascontiguousarray(flipped.T if turn & 4 else flipped)
    assert bits_apart(turned_hashes(global_hash(GREY))[turn], global_hash(turned)) <= 4


def test_a_packed_pose_keeps_its_place_size_and_angle():
    poses = Poses(np.array([0.1 + 0.7j, 0.99 + 0j]), np.array([0.01j, -0.05 + 0.02j]))
    unpacked = Poses.unpack(poses.packed())
    assert np.abs(unpacked.place - poses.place).max() < 0.001
    assert np.abs(unpacked.arrow / poses.arrow - 1).max() < 0.09


def test_a_trained_vocabulary_parts_what_mirroring_keeps_from_what_it_negates():
    rng = np.random.default_rng(0)
    vocabulary = train(np.vstack([describe(detect(dead_leaves(rng), 200))[1] for _ in range(8)]), rng)
    assert vocabulary.even_axes[MIRROR] == pytest.approx(vocabulary.even_axes, abs=0.01)
    assert vocabulary.odd_axes[MIRROR] == pytest.approx(-vocabulary.odd_axes, abs=0.01)
    assert len(np.unique(vocabulary.even_centroids, axis=0)) == CENTROIDS
