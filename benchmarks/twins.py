"""Counts how often versions of a photograph are taken for one picture, and other shots of its scene are kept apart.

    python -m benchmarks.twins FOLDER [--first 0] [--count 20]

The edits and shots are those of `tests/support/twins.py`. Only pixels are compared, with no metadata and no file names.
"""

import argparse
from collections import Counter, defaultdict
from pathlib import Path

from PIL import Image

from copyhound.operations.works import PREVIEW_SIDE
from matcher.decoding import Picture, decode, preview_jpeg
from matcher.twins import PreparedPicture, likeness
from tests.support.pictures import encoded
from tests.support.twins import SHOTS, VERSIONS


def as_registered(image: Image.Image) -> PreparedPicture:
    picture = decode(encoded(image, quality=80)).frames[0]
    return PreparedPicture(Picture(decode(preview_jpeg(picture, PREVIEW_SIDE)).frames[0].rgb, *image.size))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=20)
    options = parser.parse_args()
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for path in sorted(options.folder.iterdir())[options.first :][: options.count]:
        image = Image.open(path).convert("RGB")
        image.thumbnail((1200, 1200))
        original = as_registered(image)
        for name, edit in VERSIONS.items():
            counts[f"version: {name}"][likeness(original, as_registered(edit(image))).name] += 1
        for name, shoot in SHOTS.items():
            counts[f"shots: {name}"][likeness(*map(as_registered, shoot(image))).name] += 1
    for name, found in counts.items():
        print(f"{name:36}", ", ".join(f"{count} {answer.lower()}" for answer, count in found.most_common()))


if __name__ == "__main__":
    main()
