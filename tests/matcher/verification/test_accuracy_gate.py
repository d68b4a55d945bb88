"""A small seeded trial on photographs that the judge was not fitted on. It fails if recall drops or a decoy passes."""

from collections import Counter

import numpy as np
import pytest

from benchmarks.matching.judge import copies, decoys, reposts
from benchmarks.matching.judge.materials import Materials, jpeg
from copyhound.demo.photographs import photograph
from matcher.decoding import decode
from matcher.engine import compare

TITLES = ("Astronaut", "Tabby cat", "Espresso", "Launch pad", "Cameraman")
PAIRS = 20


@pytest.fixture(scope="module")
def materials(tmp_path_factory):
    folder = tmp_path_factory.mktemp("photographs")
    for title in TITLES:
        photograph(title).convert("RGB").save(folder / f"{title}.png")
    return lambda seed: Materials(np.random.default_rng([2026, seed]), [sorted(folder.iterdir())])


def ruling(work, other):
    match = compare(*(decode(jpeg(np.ascontiguousarray(each), 88)).frames[0] for each in (work, other)))
    return match and match.confidence


@pytest.mark.parametrize(
    ("edits", "least_confirmed"),
    [
        ("crop turn stretch border page", 19),
        ("shrink soften sharpen noise compress", 18),
        ("tone colour_filter relight regrade", 16),
        ("caption watermark bar stripes stickers", 16),
        ("inset", 14),
        ("perspective", 18),
        ("cut_out", 12),
    ],
)
def test_copies_are_confirmed(materials, edits, least_confirmed):
    rulings, names = Counter(), edits.split()
    for seed in range(PAIRS):
        m = materials(seed)
        work = m.photograph()
        rulings[ruling(work, getattr(copies, names[seed % len(names)])(work, m))] += 1
    assert rulings["confirmed"] >= least_confirmed and rulings[None] <= 2, rulings


@pytest.mark.parametrize("name", ["moved_camera", "tripod", "backdrop", "template", "shared_mark", "stock_element"])
def test_no_decoy_is_confirmed(materials, name):
    rulings = {seed: ruling(*pair) for seed in range(PAIRS) if (pair := getattr(decoys, name)(materials(seed)))}
    assert len(rulings) > PAIRS * 0.7
    assert [seed for seed, confidence in rulings.items() if confidence == "confirmed"] == []


def test_no_crop_of_a_second_shot_is_confirmed(materials):
    rulings = {}
    for seed in range(2 * PAIRS):
        m = materials(seed)
        work, other = map(np.ascontiguousarray, decoys.moved_camera(m))
        rulings[seed] = ruling(work, reposts.disguise(other, m)[1])
    assert [seed for seed, confidence in rulings.items() if confidence == "confirmed"] == []
