"""Measures each method's effective length, which its threshold is computed from.

    python -m benchmarks.effective_bits [--pictures 2000] [--folder PHOTOS]

The lengths in matcher/methods come from the generated pictures. A folder shows how real ones compare.
"""

import argparse
import json
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import cv2
import numpy as np

from matcher.decoding import Picture, decode
from matcher.methods import BINARY_METHODS
from matcher.methods.grey import is_blank
from matcher.methods.hamming import as_codes
from matcher.methods.mesh import query_triangles, shared_triangles
from matcher.methods.triangles import hash_triangles


def generated(seed: int) -> Picture:
    """A landscape, a clutter or an object on a plain ground. Shared layouts are what correlate real hashes."""
    rng = np.random.default_rng(seed)
    width, height = [(384, 256), (256, 384), (320, 320)][rng.integers(3)]

    def clouds(roughness: float) -> np.ndarray:
        octaves = (rng.normal(0, roughness / side**0.3, (side, side)).astype(np.float32) for side in (3, 9, 27, 81))
        return sum(cv2.resize(octave, (width, height), interpolation=cv2.INTER_CUBIC) for octave in octaves)

    leaves = np.full((height, width), rng.uniform(40, 200), np.float32)
    for radius in np.minimum(4 / np.sqrt(rng.random(rng.integers(30, 400))), 120):
        corners = rng.uniform(0, (width, height)) + rng.normal(0, radius, (5, 2))
        cv2.fillConvexPoly(leaves, cv2.convexHull(corners.astype(np.int32)), rng.uniform(10, 230))
    subject = leaves + clouds(rng.uniform(10, 40))

    down, across = np.mgrid[-1 : 1 : height * 1j, -1 : 1 : width * 1j].astype(np.float32)
    layout = rng.choice(3, p=(0.3, 0.2, 0.5))
    if layout == 0:
        horizon = rng.uniform(-0.6, 0.2) + clouds(rng.uniform(0.01, 0.3))[0]
        grey = np.where(down > horizon, subject * 0.7, rng.uniform(150, 230) + 20 * down + clouds(rng.uniform(1, 15)))
    elif layout == 1:
        (x, y), (wide, tall) = rng.normal(0, 0.2, 2), rng.uniform(0.35, 0.9, 2)
        inside = ((across - x) / wide) ** 2 + ((down - y) / tall) ** 2 + clouds(0.3) < 1
        # A cut-out's ground is perfectly flat, and gives the same bits in every picture that has one.
        ground = 255 if rng.random() < 0.25 else rng.uniform(15, 240) + clouds(rng.uniform(0, 12))
        grey = np.where(inside, subject, ground)
    else:
        grey = subject
    return Picture(cv2.cvtColor(np.clip(grey, 0, 255).astype(np.uint8), cv2.COLOR_GRAY2RGB), width, height)


def pictures(folder: Path | None, count: int) -> Iterator[Picture]:
    if folder is None:
        return map(generated, range(count))
    return (decode(path.read_bytes()).frames[0] for path in islice(sorted(folder.rglob("*.jpg")), count))


def chance_of_one_more(sample: list[Picture]) -> float:
    """The least q for which unrelated pictures share k or more triangles no more often than q to the power k."""
    meshes = [hash_triangles(picture) for picture in sample]
    queries = map(query_triangles, sample)
    shared = [shared_triangles(mesh, query) for number, query in enumerate(queries) for mesh in meshes[:number]]
    at_least = np.cumsum(np.bincount(shared)[::-1])[::-1] / len(shared)
    return max((float(share ** (1 / count)) for count, share in enumerate(at_least) if count), default=0.0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pictures", type=int, default=2000)
    parser.add_argument("--folder", type=Path)
    options = parser.parse_args()
    hashes: dict[str, list[bytes]] = {name: [] for name in BINARY_METHODS}
    for picture in pictures(options.folder, options.pictures):
        if not is_blank(picture):
            for name, method in BINARY_METHODS.items():
                hashes[name].append(method.hash(picture))
    for name, method in BINARY_METHODS.items():
        effective = method.measure(as_codes(hashes[name], method.width))
        print(json.dumps({"method": name, "pictures": len(hashes[name]), "effective_bits": effective}))
    sample = list(pictures(options.folder, options.pictures // 10))
    print(json.dumps({"method": "mesh", "pictures": len(sample), "chance_of_one_more": chance_of_one_more(sample)}))


if __name__ == "__main__":
    main()
