"""Measures the search of a hash list on one core, against the target of 100 million comparisons a second.

    python -m benchmarks.hamming [--works 1000000] [--queries 50]

The index is the one crawls use, with its shards, its merging and its thresholds. A method that other programs
compute is searched in eight orientations, and each counts as a comparison.
"""

import argparse
import json
import time

import numpy as np

from matcher.hashlists.store import SHARDS
from matcher.methods import BINARY_METHODS
from matcher.methods.binary import BinaryIndex, HashQuery
from matcher.methods.hamming import HammingShard, as_codes
from matcher.methods.interface import FALSE_ALARM


def random_codes(rng, method, count):
    codes = rng.integers(0, 256, (count, method.width), np.uint8)
    codes[:, -1] &= 0xFF << (-method.bits % 8) & 0xFF
    return as_codes([row.tobytes() for row in codes], method.width)


def measure(method, works, queries):
    rng = np.random.default_rng(1)
    codes, ids = random_codes(rng, method, works), [b"%d" % number for number in range(works)]
    shards = [HammingShard(ids[shard::SHARDS], codes[shard::SHARDS].copy()) for shard in range(SHARDS)]
    index = BinaryIndex(method, shards, FALSE_ALARM)
    every_bit = as_codes([np.packbits(np.ones(method.bits, bool)).tobytes()] * method.orientations, method.width)
    seconds = found = 0
    for planted in rng.integers(works, size=queries):
        views = random_codes(rng, method, method.orientations)
        views[-1] = codes[planted]
        views[-1, 0] ^= 1
        started = time.process_time()
        hits = index.nearest(HashQuery(views, every_bit))
        seconds += time.process_time() - started
        found += hits[0].work_id == str(planted)
    return {
        "method": method.name,
        "bits": method.bits,
        "works": works,
        "ms_a_picture": round(1000 * seconds / queries, 2),
        "million_comparisons_a_second": round(works * method.orientations * queries / seconds / 1e6),
        "planted_found": f"{found} of {queries}",
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--works", type=int, default=1_000_000)
    parser.add_argument("--queries", type=int, default=50)
    options = parser.parse_args()
    for name in ("phash", "haar-64", "pdq", "haar", "trajectory", "haar-1024"):
        print(json.dumps(measure(BINARY_METHODS[name], options.works, options.queries)), flush=True)


if __name__ == "__main__":
    main()
