"""Counts wrong answers to pictures that copy no registered work.

    python -m benchmarks.matching.strangers FOLDER... [--queries 100000] [--cpu-minutes N] [--seed 1]

Each folder's photographs are dealt into two catalogs, and every photograph is asked of the catalog that it is not in:
first as it is, and then under one new edit after another. Folders with several shots of a subject give the hard cases.
The queries are not independent, so the table also says how many photographs they come from. No file may be a copy of
another.
"""

import argparse
import math
import random
import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import count, islice
from pathlib import Path

import numpy as np

from benchmarks.matching.judge import copies
from benchmarks.matching.judge.materials import Materials, jpeg
from matcher.decoding import Picture, decode
from matcher.engine import identify
from matcher.index import Index
from matcher.matches import Match
from matcher.signature import Featureless, enrol

# Edits that bring in no other photograph, which could be a registered one.
_EDITS = (copies.turn, copies.stretch, copies.shrink, copies.soften, copies.tone, copies.caption, copies.bar)


class TrialCatalog:
    def __init__(self, pictures: dict[Path, Picture]) -> None:
        self._index, self._references = Index(), {}
        for path, picture in pictures.items():
            try:
                enrolment = enrol(picture)
            except Featureless:
                continue
            self._index.add(str(path), enrolment.signature)
            self._references[str(path)] = enrolment.reference

    def matches(self, picture: Picture) -> list[Match]:
        return identify([picture], self._index.search, self._references.get)[0].matches


def disguised(picture: Picture, seed: Sequence[int]) -> bytes:
    """A random crop, so that no two queries are equal, and most often one further edit."""
    m = Materials(np.random.default_rng(seed), [])
    edits = [copies.crop, m.pick(_EDITS)] if m.chance(0.7) else [copies.crop]
    return jpeg(copies.edited(picture.rgb, edits, m), m.rng.integers(50, 95))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folders", type=Path, nargs="+", help="folders of JPEG photographs")
    parser.add_argument("--queries", type=int, default=100_000)
    parser.add_argument("--cpu-minutes", type=float, default=math.inf, help="stop sooner, after this much CPU")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--keep", type=Path, help="a folder for the queries that were wrongly confirmed")
    options = parser.parse_args()
    paths = sorted(path for folder in options.folders for path in folder.glob("*.jpg"))
    if len(paths) < 2:
        parser.error("the folders hold fewer than two JPEG photographs")
    random.Random(options.seed).shuffle(paths)
    pictures = {path: decode(path.read_bytes()).frames[0] for path in paths}
    catalogs = [TrialCatalog({path: pictures[path] for path in paths[half::2]}) for half in (1, 0)]

    outcomes: dict[str, Counter[str]] = defaultdict(Counter)
    for turn, (number, path) in islice(
        ((turn, each) for turn in count() for each in enumerate(paths)), options.queries
    ):
        if time.process_time() > 60 * options.cpu_minutes:
            break
        file = disguised(pictures[path], [options.seed, turn, number]) if turn else path.read_bytes()
        best = next(iter(catalogs[number % 2].matches(decode(file).frames[0])), None)
        for row in (path.parent.name, "All"):
            outcomes[row].update(["queries", best.confidence if best else "none"] + ["photographs"] * (turn == 0))
        if best and best.confidence == "confirmed":
            print(f"Edit {turn} of {path} was confirmed as {best.entry}.", flush=True)
            if options.keep:
                (options.keep / f"{path.stem}-{turn}.jpg").write_bytes(file)

    print("| Folder | Photographs | Queries | Confirmed | Possible |\n|---|---|---|---|---|")
    for row in sorted(outcomes, key=lambda name: (name == "All", name)):
        counts = (f"{outcomes[row][name]:,}" for name in ("photographs", "queries", "confirmed", "possible"))
        print(f"| {row} | {' | '.join(counts)} |")


if __name__ == "__main__":
    main()
