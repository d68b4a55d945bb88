"""What only a large index does, brought within reach by lowering the sizes at which it begins."""

import io
import random
from functools import cache

import numpy as np
import pytest
from PIL import ImageOps

from benchmarks.fillers import Fillers
from matcher.engine import verify
from matcher.features.global_hash import turned_hashes
from matcher.features.poses import size_steps
from matcher.features.vocabulary import mirrored, words_of
from matcher.index import Index, branches, hash_tables, scanning, segments
from matcher.index import index as index_module
from matcher.index.voting import FARTHEST
from matcher.signature import Probe, Signature, enrol
from tests.matcher.index.test_index import found, probe, signature
from tests.support.matching import served
from tests.support.pictures import photo

SEEDS = range(1, 6)


@cache
def fillers():
    return [made for made, _ in Fillers([Signature.from_bytes(signature(seed)) for seed in range(20, 28)]).make(1500)]


def segment_of(signatures, depth=None):
    return segments.build(
        {b"%06d" % number: Signature.from_bytes(each) for number, each in enumerate(signatures)}, depth
    )


def pairs_of(neighbours):
    columns = neighbours.feature, neighbours.searched_mirrored, neighbours.distance
    return sorted(zip(*(column.tolist() for column in columns), strict=True))


@pytest.fixture
def large(monkeypatch):
    monkeypatch.setattr(segments, "_MIN_BRANCH_ROWS", 1)
    monkeypatch.setattr(segments, "THINNING_ENTRIES", 1000)
    monkeypatch.setattr(hash_tables, "MIN_INDEXED_ENTRIES", 500)
    monkeypatch.setattr(index_module, "MAX_PENDING_ENTRIES", 400)
    index = Index()
    index.add_many((f"work{seed}", signature(seed)) for seed in SEEDS)
    index.add_many((f"filler{number}", each) for number, each in enumerate(fillers()))
    return index


def test_a_whole_scan_finds_what_comparing_every_code_finds(monkeypatch):
    monkeypatch.setattr(segments, "_MIN_BRANCH_ROWS", 1)
    held = [*fillers()[:400], signature(20)]
    features, asked = np.concatenate([Signature.from_bytes(each).features for each in held]), probe(20).features
    expected = []
    for row, feature in enumerate(asked):
        words, flipped = words_of(np.repeat(feature["even"], 2), np.tile(feature["odd"], 2))
        for is_mirrored, code in ((False, feature["code"]), (True, mirrored(feature["code"][None])[0])):
            codes = features["code"][np.isin(features["word"], words[flipped == is_mirrored])]
            nearest = np.sort(np.bitwise_count(codes ^ code).sum(axis=1))[: scanning.NEIGHBOURS]
            expected += [(row, is_mirrored, distance) for distance in nearest.tolist() if distance <= FARTHEST]
    parts = [segment_of(held[:390]), segment_of(held[390:])]
    assert parts[0].depth > parts[1].depth and len(expected) > 500
    assert pairs_of(scanning.neighbours(parts, asked, np.inf)) == sorted(expected)


def test_a_search_keeps_to_its_budget_and_spends_it_on_the_likeliest_branches(monkeypatch):
    segment, scanned, scan = segment_of([signature(20), *fillers()], depth=3), [], scanning._scan

    def counting(*arguments):
        scanned.append((arguments[-1] - arguments[-2]).sum())
        return scan(*arguments)

    monkeypatch.setattr(branches, "_LOOKUP_ROWS", 1)  # These branches are a tenth of their usual size.
    monkeypatch.setattr(scanning, "_scan", counting)
    monkeypatch.setattr(scanning, "NEIGHBOURS", 1000)
    whole = scanning.neighbours([segment], probe(20).features, np.inf)
    part = scanning.neighbours([segment], probe(20).features, scanned[0] / 2)
    near_whole, near_part = (((each.slot == 0) & (each.distance <= 16)).sum() for each in (whole, part))
    assert scanned[1] < scanned[0] / 2 and near_part >= 0.8 * near_whole > 30


def test_a_feature_that_very_many_entries_share_is_skipped(monkeypatch):
    segment = segment_of([signature(1)] * 30)
    assert len(scanning.neighbours([segment], probe(1).features, np.inf).slot)
    monkeypatch.setattr(scanning, "MAX_BRANCH_ROWS", 29)
    assert not len(scanning.neighbours([segment], probe(1).features, np.inf).slot)


def test_copies_are_found_on_a_small_budget_before_and_after_mapping(large, monkeypatch, tmp_path):
    monkeypatch.setattr(index_module, "ROWS_PER_ROOT_ENTRY", 1000)
    monkeypatch.setattr(index_module, "MIN_SCANNED_ROWS", 0)
    with (tmp_path / "snapshot").open("w+b") as file:
        file.write(b"something before it")
        start = file.tell()
        large.snapshot(file)
        file.seek(start)
        mapped = Index.mapped(file)
    (tmp_path / "snapshot").unlink()
    for index in (large, mapped):
        assert [found(index, seed) for seed in SEEDS] == [[f"work{seed}"] for seed in SEEDS]
        index.remove("work1")
        index.add("work2", signature(6))
        assert [found(index, seed) for seed in (1, 2, 6)] == [[], [], ["work2"]]
        (candidates,) = index.search([Probe.of(served(ImageOps.flip(photo(3))))])
        assert (candidates[0].entry, candidates[0].turn) == ("work3", 2)


def test_a_large_segment_keeps_each_entrys_largest_features(large):
    large.snapshot(file := io.BytesIO())
    segment = segments.Segment(file.getbuffer())
    kept = segment.labels[segment.labels >> segments.SLOT_SHIFT == segment.slot_of(b"work4")]
    sizes = sorted(size_steps(Signature.from_bytes(signature(4)).features["pose"]))
    assert len(sizes) > segments.KEPT_FEATURES and sorted(size_steps(kept)) == sizes[-segments.KEPT_FEATURES :]


def test_the_hash_tables_find_near_hashes_in_every_turn():
    rng = np.random.default_rng(1)
    hashes = rng.integers(0, 256, (5000, 32), np.uint8)
    tables = hash_tables.HashTables(hashes, *hash_tables.build_tables(hashes))
    assert len(tables.starts)
    for slot in range(200):
        edited = hashes[slot] ^ np.packbits(rng.permutation(256) < 40)
        assert set(tables.near(turned_hashes(turned_hashes(edited)[slot % 8]), 72).tolist()) == {slot}


@pytest.mark.parametrize("seed", range(3))
def test_any_mix_of_changes_and_snapshots_leaves_exactly_the_living_entries(seed, monkeypatch):
    for name, value in {"MAX_PENDING_ENTRIES": 3, "MAX_MERGED_ENTRIES": 8, "_MIN_SEGMENT_ENTRIES": 1}.items():
        monkeypatch.setattr(index_module, name, value)
    rng, index, held = random.Random(seed), Index(), {}
    names = [f"{stem}{number}" for stem in ("w", "a longer name@", "é") for number in range(7)]
    for _ in range(150):
        name, work = rng.choice(names), rng.choice(SEEDS)
        match rng.choice(["add"] * 5 + ["remove"] * 3 + ["search", "snapshot"]):
            case "add":
                index.add(name, signature(work))
                held[name] = work
            case "remove":
                index.remove(name)
                held.pop(name, None)
            case "search":
                assert set(found(index, work)) == {name for name in held if held[name] == work}
            case "snapshot":
                index.snapshot(file := io.BytesIO())
                index = Index.restore(io.BytesIO(file.getvalue()))
        assert ({name for name in names if name in index}, len(index)) == (set(held), len(held))


def test_an_empty_index_and_an_entry_without_features_survive_a_snapshot():
    index, bare = Index(), Signature.from_bytes(signature(1))
    index.snapshot(file := io.BytesIO())
    index = Index.restore(io.BytesIO(file.getvalue()))
    index.add("bare", Signature(bare.hash, bare.features[:0]).to_bytes())
    index.snapshot(file := io.BytesIO())
    whole = Probe.of(served(photo(1)))
    answers = Index.restore(io.BytesIO(file.getvalue())).search([whole, Probe(whole.hash, whole.features[:0])])
    assert [[candidate.entry for candidate in each] for each in answers] == [["bare"], ["bare"]]


def test_two_agreeing_features_propose_an_entry_only_among_many(large, monkeypatch):
    whole, two = Probe.of(served(photo(40))), Signature.of(served(photo(40)))
    largest = np.argsort(size_steps(two.features["pose"]))[-2:]
    large.add("two features", Signature(~two.hash, two.features[largest]).to_bytes())
    assert "two features" not in [candidate.entry for candidate in large.search([whole])[0]]
    monkeypatch.setattr(index_module, "THINNING_ENTRIES", 1000)
    (candidate,) = [each for each in large.search([whole])[0] if each.entry == "two features"]
    enrolment, picture = enrol(served(photo(40))), served(photo(40))
    assert verify(picture, candidate, enrolment.reference).confidence == "confirmed"
    assert verify(served(photo(41)), candidate, enrolment.reference) is None
