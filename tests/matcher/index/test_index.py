import io
from functools import cache

import pytest
from PIL import ImageOps

from backends.errors import InputRefused
from matcher.index import Candidate, Index, merge
from matcher.signature import Probe, Signature
from tests.support.matching import served
from tests.support.pictures import photo


@cache
def signature(seed):
    return Signature.of(served(photo(seed))).to_bytes()


@cache
def probe(seed):
    return Probe.of(served(ImageOps.mirror(photo(seed).crop((60, 40, 420, 330)))))


def found(index, seed):
    return [candidate.entry for candidate in index.search([probe(seed)])[0] if candidate.strength > 8]


@pytest.fixture
def index():
    filled = Index()
    filled.add_many((f"work{seed}", signature(seed)) for seed in range(1, 6))
    return filled


def test_a_mirrored_crop_proposes_its_work_and_a_stranger_none(index):
    best = index.search([probe(3)])[0][0]
    assert (best.entry, best.mirrored, best.turn) == ("work3", True, None)
    assert Candidate.from_wire(best.to_wire()) == best
    assert found(index, 9) == [] and Index().search([probe(3)]) == [[]]


def test_the_global_hash_tells_how_a_whole_picture_was_turned(index):
    (candidates,) = index.search([Probe.of(served(ImageOps.flip(photo(2))))])
    assert (candidates[0].entry, candidates[0].turn) == ("work2", 2)


def test_a_removed_or_replaced_entry_leaves_nothing_behind(index):
    index.remove("work1")
    index.remove("never there")
    index.add("newcomer", signature(6))
    index.add("work2", signature(7))
    assert [found(index, seed) for seed in (1, 2, 3, 6, 7)] == [[], [], ["work3"], ["newcomer"], ["work2"]]
    assert len(index) == 5 and "work1" not in index


def test_a_bad_signature_leaves_the_entry_as_it_was(index):
    with pytest.raises(InputRefused):
        index.add("work1", signature(2)[:-1])
    assert found(index, 1) == ["work1"]


def test_a_snapshot_answers_alike_and_can_be_changed(index):
    index.remove("work2")
    index.snapshot(file := io.BytesIO())
    restored, probes = Index.restore(io.BytesIO(file.getvalue())), [probe(seed) for seed in (1, 2, 5)]
    assert restored.search(probes) == index.search(probes)
    restored.remove("work5")
    restored.add("work6", signature(6))
    assert (found(restored, 5), found(restored, 6)) == ([], ["work6"])
    for damaged in (file.getvalue()[:-1], b"XXXX" + file.getvalue()[4:]):
        with pytest.raises(InputRefused, match="rebuild"):
            Index.restore(io.BytesIO(damaged))


def test_merging_keeps_each_entry_once_and_the_strongest_first():
    merged = merge([[Candidate("a", 3), Candidate("b", 9)], [Candidate("a", 5)]])
    assert merged == [Candidate("b", 9), Candidate("a", 5)]
