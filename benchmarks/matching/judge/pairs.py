"""Makes numbered pairs, measures them as the matcher would, and caches both on disk."""

import pickle
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.matching.judge import additions, borderline, copies, decoys, overlays, reposts
from benchmarks.matching.judge.materials import Materials, jpeg, series_of, size_of
from matcher.decoding import decode
from matcher.index import Candidate, Index
from matcher.rasters import resized
from matcher.signature import Featureless, Probe, enrol
from matcher.verification.reference import decode_reference
from matcher.verification.registration import first_guesses
from matcher.verification.verifier import evidence_at

FOLDS = 4
BATCH = 200
# Each family's makers, its share of copies, and its size as a share of the pairs asked for. Its place seeds its pairs.
_FAMILIES = {
    "broad": (copies.make_copy, decoys.make_decoy, 0.42, 1),
    "borderline": (borderline.make_copy, borderline.make_decoy, 0.55, 0.1),
    "everyday": (borderline.make_everyday_copy, None, 1, 0.06),
    "additions": (additions.make_copy, additions.make_decoy, 0.45, 0.2),
    "reworked": (borderline.make_reworked_copy, None, 1, 0.06),
    "marked": (None, borderline.make_marked_decoy, 0, 0.08),
    "reposted": (reposts.make_copy, reposts.make_decoy, 0.6, 0.4),
    "segmented": (borderline.make_segmented_copy, None, 1, 0.06),
    "second_shots": (None, reposts.make_second_shot, 0, 0.14),
    "overlays": (overlays.make_copy, overlays.make_decoy, 0.45, 0.32),
    "recast": (borderline.make_recast_copy, borderline.make_recast_decoy, 0.7, 0.1),
    "straightened": (reposts.make_straightened_copy, None, 1, 0.04),
}
_DISGUISES = 12


@dataclass(frozen=True)
class Pair:
    kind: str
    is_copy: bool
    fold: int
    reference: bytes
    query: bytes
    candidate: Candidate | None
    """None if the search did not propose the work."""


@dataclass(frozen=True)
class Row:
    kind: str
    is_copy: bool
    fold: int
    measures: dict[str, float] | None
    """None if the pair was not found, or did not line up."""


def split_by_source(folders: Sequence[Path]) -> list[list[list[Path]]]:
    """For each fold, its photographs from each folder. A series, such as cat-01 and cat-02, stays in one fold."""
    folds: list[list[list[Path]]] = [[] for _ in range(FOLDS)]
    for folder in folders:
        series: dict[str, list[Path]] = {}
        for path in sorted(folder.glob("*.jpg")):
            series.setdefault(series_of(path), []).append(path)
        if len(series) < FOLDS:
            raise SystemExit(f"{folder} needs at least {FOLDS} JPEG photographs that are not of one series")
        for fold, collections in enumerate(folds):
            collections.append([path for paths in list(series.values())[fold::FOLDS] for path in paths])
    return folds


def make_pair(family: str, seed: int, number: int, folds: Sequence[Sequence[Sequence[Path]]]) -> Pair | None:
    make_copy, make_decoy, copy_share, _ = _FAMILIES[family]
    fold, first_number = number % len(folds), list(_FAMILIES).index(family) * 10**9
    m = Materials(np.random.default_rng([seed, number + first_number]), folds[fold])
    is_copy = m.chance(copy_share)
    if (made := (make_copy if is_copy else make_decoy)(m)) is None:
        return None
    kind, work, other = made
    if max(other.shape) > 300 and m.chance(0.35):
        zoom = m.between(0.5, 1)
        other = resized(other, tuple(round(side * zoom) for side in size_of(other)))
    query = jpeg(other, m.pick([60, 75, 85, 90, 90, 95]))
    try:
        enrolment, probe = enrol(decode(jpeg(work, 92)).frames[0]), Probe.of(decode(query).frames[0])
    except Featureless:
        return None
    index = Index()
    index.add("work", enrolment.signature)
    return Pair(kind, is_copy, fold, enrolment.reference, query, next(iter(index.search([probe])[0]), None))


def series_pairs(folds: Sequence[Sequence[Sequence[Path]]], seed: int, turn: int) -> list[Pair]:
    """Every two real photographs of a series that the search takes for each other. After turn 0, one is disguised."""
    pairs = []
    for fold, collections in enumerate(folds):
        paths = sorted({path for collection in collections for path in collection if series_of(path) != path.stem})
        pictures = {str(path): decode(path.read_bytes()).frames[0] for path in paths}
        enrolments, index = {name: enrol(picture) for name, picture in pictures.items()}, Index()
        index.add_many((name, enrolment.signature) for name, enrolment in enrolments.items())
        for number, (name, picture) in enumerate(pictures.items()):
            kind, query = "same_subject", Path(name).read_bytes()
            if turn:
                m = Materials(np.random.default_rng([seed, turn, fold, number]), collections)
                edits, disguised = reposts.disguise(picture.rgb, m)
                kind, query = f"same_subject+{edits}", jpeg(disguised, m.rng.integers(50, 95))
            with suppress(Featureless):
                (found,) = index.search([Probe.of(decode(query).frames[0])])
                others = (each for each in found if each.entry != name)
                pairs += [Pair(kind, False, fold, enrolments[each.entry].reference, query, each) for each in others]
    return pairs


def measure(pair: Pair) -> Row:
    measures = None
    if pair.candidate:
        work, copy = decode_reference(pair.reference), decode(pair.query).frames[0].rgb
        attempts = (
            evidence_at(work, copy, guess) for guess in first_guesses(pair.candidate, size_of(work), size_of(copy))
        )
        measures = next((evidence.all_measures() for evidence in attempts if evidence), None)
    return Row(pair.kind, pair.is_copy, pair.fold, measures)


def _batch(family: str, seed: int, first: int, folds: Sequence[Sequence[Sequence[Path]]]) -> list[Pair]:
    return [pair for number in range(first, first + BATCH) if (pair := make_pair(family, seed, number, folds))]


def _cached(file: Path, make: Callable[[], list]) -> list:
    if not file.exists():
        unfinished = file.with_suffix(".part")
        unfinished.write_bytes(pickle.dumps(make()))
        unfinished.replace(file)
    return pickle.loads(file.read_bytes())


def _measured(file: Path, make: Callable[[], list[Pair]]) -> list[Row]:
    return _cached(file.with_suffix(".measures"), lambda: [measure(pair) for pair in _cached(file, make)])


def measured_pairs(folders: Sequence[Path], seed: int, count: int, cache: Path) -> list[Row]:
    folds = split_by_source(folders)
    cache.mkdir(parents=True, exist_ok=True)
    batches = {f"series-{seed}-{turn}": partial(series_pairs, folds, seed, turn) for turn in range(1 + _DISGUISES)}
    for family, (*_, size) in _FAMILIES.items():
        for first in range(0, round(size * count), BATCH):
            batches[f"{family}-{seed}-{first:06}"] = partial(_batch, family, seed, first, folds)
    with ProcessPoolExecutor() as pool:
        measured = pool.map(_measured, (cache / f"{name}.pairs" for name in batches), batches.values())
        return [row for rows in measured for row in rows]
