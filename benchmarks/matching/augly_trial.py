"""Makes a trial whose copies were edited by Meta's AugLy. It is for scoring, and nothing is fitted on it.

    python benchmarks/matching/augly_trial.py PHOTOS TRIAL [--seed 1] [--each 20]

AugLy needs old libraries, so run it in an environment of its own: pip install augly 'pillow<10' 'numpy<1.24'.
"""

import argparse
import csv
import random
import shutil
from pathlib import Path

import augly.image as augly
from PIL import Image, ImageFilter

_WORKS, _FILLERS = 600, 100


def edits_with(rng, fillers):
    """Each of AugLy's image edits, with a strength drawn from a range that leaves the photograph usable."""
    between = rng.uniform

    def colour():
        return tuple(rng.choices(range(256), k=3))

    def overlay_image(image):
        share = between(0.06, 0.25)
        other = Image.open(rng.choice(fillers)).convert("RGB")
        height = min(0.9, (share * image.width / image.height * other.height / other.width) ** 0.5)
        x, y = between(0, max(0, 1 - share / height)), between(0, 1 - height)
        return augly.overlay_image(image, other, overlay_size=height, x_pos=x, y_pos=y)

    return {
        "blur": lambda image: augly.blur(image, radius=between(1, 3)),
        "brightness": lambda image: augly.brightness(image, factor=between(0.5, 1.7)),
        "aspect_ratio": lambda image: augly.change_aspect_ratio(
            image, ratio=image.width / image.height * between(0.7, 1.4)
        ),
        "colour_jitter": lambda image: augly.color_jitter(image, None, *(between(0.6, 1.5) for _ in range(3))),
        "contrast": lambda image: augly.contrast(image, factor=between(0.5, 2)),
        "crop": lambda image: augly.crop(
            image, x1=between(0, 0.25), y1=between(0, 0.25), x2=between(0.75, 1), y2=between(0.75, 1)
        ),
        "encoding_quality": lambda image: augly.encoding_quality(image, quality=rng.randint(10, 50)),
        "grayscale": augly.grayscale,
        "hflip": augly.hflip,
        "vflip": augly.vflip,
        "meme_format": lambda image: augly.meme_format(image, caption_height=rng.randint(60, 200)),
        "opacity": lambda image: on_white(augly.opacity(image.convert("RGBA"), level=between(0.5, 0.9))),
        "overlay_emoji": lambda image: augly.overlay_emoji(
            image, emoji_size=between(0.15, 0.4), x_pos=between(0, 0.7), y_pos=between(0, 0.6)
        ),
        "overlay_image": overlay_image,
        "onto_background": lambda image: augly.overlay_onto_background_image(
            image,
            Image.open(rng.choice(fillers)).convert("RGB"),
            overlay_size=between(0.5, 0.8),
            x_pos=between(0, 0.2),
            y_pos=between(0, 0.2),
            scale_bg=True,
        ),
        "onto_screenshot": augly.overlay_onto_screenshot,
        "overlay_stripes": lambda image: augly.overlay_stripes(
            image, line_width=between(0.05, 0.2), line_angle=between(-90, 90), line_opacity=between(0.4, 1)
        ),
        "overlay_text": lambda image: augly.overlay_text(
            image, font_size=between(0.08, 0.2), color=colour(), x_pos=between(0, 0.3), y_pos=between(0, 0.7)
        ),
        "pad": lambda image: augly.pad(image, w_factor=between(0, 0.3), h_factor=between(0, 0.3), color=colour()),
        "pad_square": lambda image: augly.pad_square(image, color=colour()),
        "perspective": lambda image: augly.perspective_transform(
            image, sigma=between(10, 40), seed=rng.getrandbits(30)
        ),
        "pixelization": lambda image: augly.pixelization(image, ratio=between(0.25, 0.7)),
        "random_noise": lambda image: augly.random_noise(image, var=between(0.002, 0.02), seed=rng.getrandbits(30)),
        "rotate": lambda image: augly.rotate(image, degrees=between(-25, 25)),
        "saturation": lambda image: augly.saturation(image, factor=between(0, 3)),
        "scale": lambda image: augly.scale(image, factor=between(0.35, 1.5)),
        "sharpen": lambda image: augly.sharpen(image, factor=between(2, 8)),
        "shuffle_pixels": lambda image: augly.shuffle_pixels(
            image, factor=between(0.03, 0.2), seed=rng.getrandbits(30)
        ),
        "edge_enhance": lambda image: augly.apply_pil_filter(image, filter_type=ImageFilter.EDGE_ENHANCE_MORE),
    }


def on_white(image):
    return Image.alpha_composite(Image.new("RGBA", image.size, "white"), image.convert("RGBA")).convert("RGB")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("photos", type=Path, help=f"a folder of at least {_WORKS + _FILLERS} JPEG photographs")
    parser.add_argument("trial", type=Path)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--each", type=int, default=20, help="copies for each single edit")
    options = parser.parse_args()
    rng = random.Random(options.seed)
    photos = rng.sample(sorted(options.photos.glob("*.jpg")), _WORKS + _FILLERS)
    works, edits = photos[:_WORKS], edits_with(rng, photos[_WORKS:])
    for folder in ("works", "queries"):
        (options.trial / folder).mkdir(parents=True)
    for work in works:
        shutil.copy(work, options.trial / "works")

    plan = [("singly", [name]) for name in edits] * options.each
    plan += [("chain", rng.sample(list(edits), rng.choice([2, 3]))) for _ in range(20 * options.each)]
    plan += [(name, [name]) for name in ("overlay_image", "perspective")] * 10 * options.each
    with (options.trial / "truth.csv").open("w", newline="") as file:
        table = csv.writer(file)
        table.writerow(["query", "family", "edit", "work"])
        for number, (family, names) in enumerate(plan):
            work, query = rng.choice(works), f"q{number:05}.jpg"
            image = Image.open(work).convert("RGB")
            for name in names:
                image = edits[name](image).convert("RGB")
            image.save(options.trial / "queries" / query, quality=90)
            table.writerow([query, family, "+".join(names), work.stem])


if __name__ == "__main__":
    main()
