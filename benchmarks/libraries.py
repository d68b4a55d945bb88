"""What the ready-made binary indexes of FAISS and USearch would cost in place of the matcher's own.

    python -m benchmarks.libraries TRIAL [--works 300]

Each holds the codes of the trial's first works, and is asked for the ten nearest to each code of a picture, plain and
mirrored. USearch is measured if it is installed.
"""

import argparse
import importlib.util
import time
from pathlib import Path

# isort: off
import matcher  # noqa: F401  (limits the libraries to one thread, which it must do before they load)
import faiss
import numpy as np

# isort: on
from benchmarks.scale import each_of
from benchmarks.trials import truth
from matcher.features.vocabulary import mirrored
from matcher.index.scanning import NEIGHBOURS
from matcher.signature import Probe, Signature

QUERIES = 20
NEAR_BITS = 24


def with_faiss(index, codes):
    index.add(codes)
    return len(faiss.serialize_index_binary(index)), lambda asked: index.search(asked, NEIGHBOURS)[0]


def with_usearch(codes):
    from usearch.index import Index

    index = Index(ndim=128, metric="hamming", dtype="b1", connectivity=8, expansion_add=40, expansion_search=16)
    index.add(np.arange(len(codes)), codes, threads=1)
    return index.serialized_length, lambda asked: index.search(asked, NEIGHBOURS, threads=1).distances


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("trial", type=Path)
    parser.add_argument("--works", type=int, default=300)
    options = parser.parse_args()
    works = each_of(Signature.of, sorted((options.trial / "works").iterdir())[: options.works])
    probes = each_of(Probe.of, [options.trial / "queries" / row["query"] for row in truth(options.trial)[:QUERIES]])
    codes = np.vstack([work.features["code"] for work in works])
    asked = np.vstack([each for probe in probes for each in (probe.features["code"], mirrored(probe.features["code"]))])
    nearest = faiss.knn_hamming(asked, codes, 1)[0][:, 0]

    multi_hash = faiss.IndexBinaryMultiHash(128, 8, 16)
    multi_hash.nflip = 1
    builders = {
        "FAISS HNSW, 8 links": lambda: with_faiss(faiss.IndexBinaryHNSW(128, 8), codes),
        "FAISS multi-hash, 8 tables of 16 bits": lambda: with_faiss(multi_hash, codes),
    }
    if importlib.util.find_spec("usearch"):
        builders["USearch HNSW, 8 links"] = lambda: with_usearch(codes)
    print(
        f"| {len(works)} works | Bytes a work | Adding a work | A search | Nearest found, if within {NEAR_BITS} bits |"
    )
    for name, builder in builders.items():
        started = time.process_time()
        size, search = builder()
        built = time.process_time()
        found = (search(asked)[:, 0] == nearest)[nearest <= NEAR_BITS].mean()
        adding, searching = (built - started) / len(works), (time.process_time() - built) / len(probes)
        print(
            f"| {name} | {size / len(works):,.0f} | {adding * 1000:.1f} ms | {searching * 1000:.1f} ms | {found:.0%} |"
        )


if __name__ == "__main__":
    main()
