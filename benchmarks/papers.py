"""Repeats each paper's experiment, with that paper's own decision rule, and prints our figures beside theirs.

    python -m benchmarks.papers PHOTO_DIR [elmar] [varna] [mesh] [maharana] [--share 1.0]

The pictures must be unrelated to one another. `--share` scales how many of them are attacked.
"""

import argparse
import math
from collections import defaultdict
from pathlib import Path
from statistics import fmean

import numpy as np
from PIL import Image
from scipy.stats import norm

from matcher.evaluation.attacks import ELMAR, MAHARANA, STIRMARK, VARNA, VARNA_TURNS, as_picture
from matcher.evaluation.trial import evenly_spaced_indices, read_picture
from matcher.methods import BINARY_METHODS, METHODS
from matcher.methods.hamming import as_codes, distances_between, pairs_by_distance
from matcher.methods.mesh import query_triangles
from matcher.methods.triangles import TRIANGLE
from matcher.theory.lengths import max_flip_rate

# Table 1, in the order of each attack's settings.
ELMAR_PERCENT = {
    "scale": (99.88, 99.87, 99.8),
    "JPEG": (99.98, 99.75, 99.22),
    "brightness": (99.93, 99.57, 99.17),
    "blur": (99.69, 99.06, 97.86),
    "noise": (98.96, 97.42, 96.13),
    "colour depth": (99.1, 94.74),
    "grey levels": (99.62,),
    "histogram equalisation": (61.8,),
    "auto-levels": (99.08,),
    "flip": (100,),
    "quarter turns": (100, 100, 100),
}
# Table 2 and section 4.5: detection under attacks 1 to 31.
VARNA_PERCENT = {"haar-64": 92.4, "haar": 99.1, "haar-1024": 99.6, "haar-rotation": 99.0}
# Tables 1 and 2 added up over the ten pictures, as copies found and copies made. Other kinds lost none.
MESH_COUNTS = {
    "noise": (12, 60),
    "aspect ratio": (79, 80),
    "cropping": (80, 130),
    "scale": (102, 120),
    "rotation and cropping": (245, 260),
    "rotation and rescaling": (244, 260),
    # The paper counts its two convolution filters together.
    "Gaussian filter": (37, 40),
    "sharpening": (37, 40),
}
# Tables 4.1 to 4.3, in the order of the attacks: mean distance, and misses among 229.
MAHARANA_FIGURES = {
    "ahash": ((0.0402, 0), (0.643, 17), (1.433, 32), (0.129, 0)),
    "dhash": ((0.0623, 0), (0.857, 8), (1.391, 22), (0.258, 0)),
    "phash": ((0.072, 0), (1.749, 0), (1.969, 1), (3.632, 19)),
}


def pixels_of(path):
    return read_picture(path.read_bytes()).rgb


def some(paths, count):
    return [paths[number] for number in evenly_spaced_indices(len(paths), max(2, round(count)))]


def attacked(pixels, attacks, seed):
    rng = np.random.default_rng(seed)
    for attack in attacks:
        for setting in attack.settings:
            yield attack, attack.apply(pixels, setting, rng)


def distance(one, other):
    return (int.from_bytes(one) ^ int.from_bytes(other)).bit_count()


def percent(flags):
    return f"{100 * fmean(flags):.1f}"


def show(title, headings, rows):
    print(f"\n{title}\n")
    for row in (headings, ["---"] * len(headings), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def elmar(paths, share):
    method = BINARY_METHODS["trajectory"]
    hashes = {path: method.hash(as_picture(pixels_of(path))) for path in paths}
    counts = pairs_by_distance(as_codes(list(hashes.values()), method.width), method.bits)
    within, pairs = np.cumsum(counts), int(counts.sum())
    clear = int(np.flatnonzero(counts)[0]) - 1
    # The tail is extended as a straight line on a normal probability scale, from 10 pairs to a thousandth of them.
    tail = np.flatnonzero((within >= min(10, pairs / 10)) & (within <= max(pairs / 1000, min(100, pairs / 2))))
    extended = math.floor(np.polyval(np.polyfit(norm.ppf(within[tail] / pairs), tail, 1), norm.ppf(0.05e-6)))
    sample, distances = some(paths, 300 * share), defaultdict(list)
    for seed, path in enumerate(sample):
        for attack, copy in attacked(pixels_of(path), ELMAR, seed):
            distances[attack.name].append(distance(method.hash(copy), hashes[path]))
    theirs = ELMAR_PERCENT | {"average": sum(ELMAR_PERCENT.values(), ())}
    ours = distances | {"average": [each for some_distances in distances.values() for each in some_distances]}
    # The paper does not give its threshold. If this one is close to it, each attack's figure is close too.
    matching = int(np.quantile(ours["average"], fmean(theirs["average"]) / 100))
    limits = {"No false pair": clear, "Extended to 0.05 ppm": extended, "At the paper's average": matching}
    show(
        f"ELMAR: {len(sample)} pictures attacked; {pairs:,} unrelated pairs, so one is {1e6 / pairs:.2f} ppm.",
        ["Attack", "Paper", *(f"{name} ({most} bits)" for name, most in limits.items())],
        [
            [name, f"{fmean(theirs[name]):.1f}", *(percent(np.array(ours[name]) <= most) for most in limits.values())]
            for name in theirs
        ],
    )


def varna(paths, share):
    def grey_square(path):
        return np.asarray(Image.fromarray(pixels_of(path)).convert("L").resize((512, 512), Image.Resampling.BICUBIC))

    works, methods = some(paths, 1000), [BINARY_METHODS[name] for name in VARNA_PERCENT]
    hashes = {
        path: [method.hash(as_picture(grey)) for method in methods] for path in works for grey in [grey_square(path)]
    }
    # Equation 9.
    limits = [math.floor(method.bits * max_flip_rate(method.bits, len(works), 1e-6)) for method in methods]
    sample, distances = some(works, 200 * share), defaultdict(list)
    for seed, path in enumerate(sample):
        for attack, copy in attacked(grey_square(path), VARNA, seed):
            distances[attack].append(
                [distance(m.hash(copy), own) for m, own in zip(methods, hashes[path], strict=True)]
            )
    turned = np.array(distances.pop(VARNA_TURNS))
    others = np.concatenate(list(distances.values()))
    alarms, flat, ours = [], [], []
    for column, (method, limit) in enumerate(zip(methods, limits, strict=True)):
        own = {str(path): each[column] for path, each in hashes.items()}
        codes, index = as_codes(list(own.values()), method.width), method.index(list(own.items()))
        alarmed = [works[row] for row in np.flatnonzero((distances_between(codes, codes) <= limit).sum(axis=1) > 1)]
        queries = {str(path): method.query(as_picture(grey_square(path))) for path in alarmed}
        alarms.append(len(alarmed))
        flat.append(sum(np.bitwise_count(query.decided).sum() < 0.9 * method.bits for query in queries.values()))
        ours.append(
            sum(any(hit.accepted and hit.work_id != name for hit in index.nearest(q)) for name, q in queries.items())
        )
    show(
        f"Varna: {len(works):,} works, {len(sample)} attacked.",
        ["", *VARNA_PERCENT],
        [
            ["Threshold", *limits],
            ["Attacks 1 to 31, paper", *VARNA_PERCENT.values()],
            ["Attacks 1 to 31", *map(percent, (others <= limits).T)],
            ["The same, strictly below the threshold", *map(percent, (others < limits).T)],
            ["Quarter turns", *map(percent, (turned <= limits).T)],
            ["False alarms, leaving one out", *alarms],
            ["Of those, a tenth or more flat", *flat],
            ["Of those, accepted by Copyhound's rule", *ours],
        ],
    )


def mesh(paths, share):
    def papers_rule(work, query):
        """Three triangles, each with a partner that differs in at most a quarter of its bits."""
        return (np.bitwise_count(work["fine"][:, None] ^ query["fine"]) <= 16).any(axis=1).sum() >= 3

    method = METHODS["mesh"]
    hashes = {str(path): method.hash(as_picture(pixels_of(path))) for path in paths}
    index = method.index(list(hashes.items()))
    meshes = {name: np.frombuffer(hashed, TRIANGLE) for name, hashed in hashes.items()}
    sample, found, wrong, unrelated = some(paths, 20 * share), defaultdict(list), 0, []
    for seed, path in enumerate(sample):
        own = str(path)
        query = query_triangles(as_picture(pixels_of(path)))
        unrelated += [papers_rule(work, query) for name, work in meshes.items() if name != own]
        for attack, copy in attacked(pixels_of(path), STIRMARK, seed):
            hits = index.nearest(query := query_triangles(copy))
            first = bool(hits) and hits[0].work_id == own
            accepted = {hit.work_id for hit in hits if hit.accepted}
            wrong += bool(accepted - {own})
            for group in (attack.name, "all"):
                found[group].append((papers_rule(meshes[own], query), first, own in accepted))
    counts = MESH_COUNTS | {"all": (1761, 1910)}
    show(
        f"Hsu and Lu: {len(paths):,} works, {len(sample)} attacked, {len(found['all']):,} copies, {wrong} taken "
        f"for another work. The paper's rule passes {percent(unrelated)}% of {len(unrelated):,} unrelated pairs.",
        ["Attack", "Paper", "Paper's rule", "Ranked first", "Accepted"],
        [
            [name, f"{100 * kept / made:.1f}", *map(percent, zip(*found[name], strict=True))]
            for name in (*(attack.name for attack in STIRMARK), "all")
            for kept, made in [counts.get(name, (1, 1))]
        ],
    )


def maharana(paths, share):
    sample, rows = some(paths, 229 * share), []
    methods = [BINARY_METHODS[name] for name in MAHARANA_FIGURES]
    hashes = defaultdict(list)
    for seed, path in enumerate(sample):
        pixels = pixels_of(path)
        for attack, picture in ((None, as_picture(pixels)), *attacked(pixels, MAHARANA, seed)):
            for method in methods:
                hashes[method.name, attack].append(method.hash(picture))
    for name, figures in MAHARANA_FIGURES.items():
        for attack, (mean, misses) in zip(MAHARANA, figures, strict=True):
            distances = distances_between(as_codes(hashes[name, attack], 8), as_codes(hashes[name, None], 8))
            own = distances.diagonal()
            false_pairs = (distances <= 8).sum() - (own <= 8).sum()
            found = f"{100 * (1 - misses / 229):.1f}", percent(own <= 8)
            rows.append([name, attack.name, f"{mean:.2f}", f"{own.mean():.2f}", *found, (own == 0).sum(), false_pairs])
    headings = ["Method", "Attack", "Distance, paper", "Ours", "Found, paper", "Ours", "Equal", "False pairs"]
    show(f"Maharana: {len(sample)} pictures, threshold 8.", headings, rows)


def main():
    experiments = {experiment.__name__: experiment for experiment in (elmar, varna, mesh, maharana)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("papers", nargs="*", help=", ".join(experiments))
    parser.add_argument("--share", type=float, default=1.0)
    options = parser.parse_args()
    if unknown := set(options.papers) - experiments.keys():
        parser.error(f"there is no experiment {unknown.pop()!r}")
    if len(paths := sorted(options.folder.rglob("*.jpg"))) < 100:
        parser.error(f"{options.folder} has {len(paths)} .jpg files, and the experiments need at least 100")
    for name in options.papers or experiments:
        experiments[name](paths, options.share)


if __name__ == "__main__":
    main()
