import numpy as np
import pytest

from matcher.methods import BINARY_METHODS
from matcher.methods.binary import BinaryIndex, HashQuery
from matcher.methods.hamming import HammingShard, as_codes
from matcher.methods.interface import MAX_NEAREST_WORKS

HAAR = BINARY_METHODS["haar"]


def codes_of(bits):
    return as_codes([np.packbits(row).tobytes() for row in bits], -(-bits.shape[1] // 8))


def index_over(method, bits, false_alarm=1e-6, shards=1):
    codes, ids = codes_of(bits), [b"%d" % number for number in range(len(bits))]
    return BinaryIndex(
        method, [HammingShard(ids[n::shards], codes[n::shards].copy()) for n in range(shards)], false_alarm
    )


def query(bits, decided=None):
    return HashQuery(codes_of(bits[None]), codes_of((np.ones_like(bits) if decided is None else decided)[None]))


def coins(seed, *shape):
    return np.random.default_rng(seed).random(shape) < 0.5


@pytest.mark.parametrize("name", ["haar-64", "haar", "trajectory"])
def test_shards_together_give_what_comparing_every_hash_gives(name):
    method = BINARY_METHODS[name]
    works = coins(1, 500, method.bits)
    index = index_over(method, works, shards=7)
    for asked in coins(2, 10, method.bits):
        distances = (works != asked).sum(axis=1)
        assert [distances[int(hit.work_id)] for hit in index.nearest(query(asked))] == sorted(distances)[
            :MAX_NEAREST_WORKS
        ]


def test_a_hash_is_accepted_up_to_the_threshold_and_not_a_bit_further():
    index = index_over(HAAR, works := coins(1, 20, 256))
    at, beyond = (index.nearest(query(works[3] ^ (np.arange(256) < index.threshold + more)))[0] for more in (0, 1))
    assert (at.work_id, at.accepted, beyond.work_id, beyond.accepted) == ("3", True, "3", False)


def test_the_threshold_tightens_with_more_works_a_smaller_budget_and_less_variety():
    usual = index_over(HAAR, coins(1, 5, 256)).threshold
    assert index_over(HAAR, coins(1, 500, 256)).threshold < usual
    assert index_over(HAAR, coins(1, 5, 256), 1e-12).threshold < usual
    repetitive = index_over(HAAR, np.tile(coins(1, 500, 64), 4))
    assert repetitive.effective_bits <= 70 and repetitive.threshold < 45


def test_correlated_bits_still_keep_to_the_false_alarm_budget():
    index = index_over(HAAR, np.tile(coins(1, 1000, 64), 4), false_alarm=0.01)
    alarms = sum(index.nearest(query(asked))[0].accepted for asked in np.tile(coins(2, 1000, 64), 4))
    assert alarms <= 15


def test_a_flat_area_that_two_pictures_share_is_no_evidence():
    detailed = np.arange(256) < 60
    index = index_over(HAAR, work := coins(1, 1, 256) & detailed)
    copy, other = work[0] ^ (np.arange(256) < 2), coins(2, 256) & detailed
    assert [index.nearest(query(bits, detailed))[0].accepted for bits in (copy, other)] == [True, False]


def test_two_hashes_that_are_mostly_zeros_are_no_evidence_either():
    work, other = np.random.default_rng(1).random((2, 256)) < 0.12
    index = index_over(HAAR, work[None])
    assert (work != other).sum() < index.threshold
    assert [index.nearest(query(bits))[0].accepted for bits in (work ^ (np.arange(256) < 9), other)] == [True, False]


def test_pictures_that_a_list_repeats_do_not_make_it_seem_less_varied():
    works = coins(1, 1000, 256)
    works[:100] = works[100:200] ^ (np.random.default_rng(2).random((100, 256)) < np.linspace(0, 0.2, 100)[:, None])
    assert index_over(HAAR, works).effective_bits > 200


def test_a_picture_that_many_list_is_matched_for_all_of_them():
    works = coins(1, 60, 256)
    works[:30] = works[0]
    hits = index_over(HAAR, works, shards=2).nearest(query(works[0]))
    assert sorted(int(hit.work_id) for hit in hits if hit.accepted) == list(range(30))
