"""Compares frames that a fixed camera took at different moments. Each is a shot of its own, and nobody's copy.

    python -m benchmarks.matching.fixed_camera VIDEO... [--each 50] [--seed 1]

Pairs in which nothing moved are left out. They differ only in exposure and noise, as a brightened copy does.
"""

import argparse
import random
from collections import Counter
from collections.abc import Iterator
from itertools import permutations
from pathlib import Path

import av
import numpy as np

from benchmarks.matching.judge.decoys import visibly_differ
from benchmarks.matching.judge.materials import jpeg, to_bytes
from matcher.decoding import decode
from matcher.engine import compare
from matcher.rasters import Array, grey_of
from matcher.signature import Featureless

_MAX_FRAMES = 80


def something_moved(first: Array, second: Array) -> bool:
    """Whether the frames visibly differ once the first has the second's exposure."""
    first_levels, second_levels = (np.median(grey_of(each)[::4, ::4]) + 1 for each in (first, second))
    return visibly_differ(first, second) and visibly_differ(
        to_bytes(first * np.float32(second_levels / first_levels)), second
    )


def frame_pairs(video: Path, count: int, seed: int) -> Iterator[tuple[bytes, bytes]]:
    """Up to `count` pairs of JPEG files, the work first."""
    rng = random.Random(f"{seed}/{video.name}")
    with av.open(video) as container:
        total = sum(1 for packet in container.demux(video=0) if packet.size)
    chosen = set(rng.sample(range(total), min(total, _MAX_FRAMES)))
    with av.open(video) as container:
        frames = [each.to_ndarray(format="rgb24") for at, each in enumerate(container.decode(video=0)) if at in chosen]
    pairs = list(permutations(frames, 2))
    rng.shuffle(pairs)
    for _, (work, other) in zip(range(count), (pair for pair in pairs if something_moved(*pair)), strict=False):
        yield jpeg(work, 92), jpeg(other, rng.choice([70, 90]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("videos", type=Path, nargs="+", help="videos from a camera that did not move")
    parser.add_argument("--each", type=int, default=50, help="pairs from each video")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    print("| Video | Pairs | Confirmed | Possible |\n|---|---|---|---|")
    for video in options.videos:
        outcomes: Counter[str] = Counter()
        for pair in frame_pairs(video, options.each, options.seed):
            try:
                match = compare(*(decode(file).frames[0] for file in pair))
            except Featureless:
                continue
            outcomes[match.confidence if match else "none"] += 1
        print(f"| {video.name} | {outcomes.total()} | {outcomes['confirmed']} | {outcomes['possible']} |", flush=True)


if __name__ == "__main__":
    main()
