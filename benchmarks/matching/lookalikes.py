"""Makes pairs of pictures that share a backdrop, template, logo, watermark or text, and are nobody's copy.

    python -m benchmarks.matching.lookalikes PHOTOS [--each 25] [--seed 1] [--kinds KIND...]

prints how many pairs of each kind the matcher confirms, and how many it calls possible.
"""

import argparse
import io
import random
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from PIL import Image, ImageDraw, ImageFilter, ImageFont, ImageOps

from matcher.decoding import Picture, decode
from matcher.engine import compare
from matcher.signature import Featureless

SIZE = (560, 420)
Photos = Callable[[], Image.Image]
# Takes what the two pictures share (seeded alike for both, with one photo) and what is each one's own (likewise).
Maker = Callable[[random.Random, Image.Image, random.Random, Image.Image], Image.Image]


def _colour(rng: random.Random) -> tuple[int, ...]:
    return tuple(rng.choices(range(256), k=3))


def _words(rng: random.Random, count: int) -> str:
    return " ".join("".join(rng.choices("abcdeghiklmnoprstuwy", k=rng.randint(3, 8))) for _ in range(count))


def flat_subject(shared, backdrop, own, _):
    centre = (shared.uniform(170, 390) + own.uniform(-25, 25), shared.uniform(140, 280) + own.uniform(-25, 25))
    circle = (*centre, shared.uniform(40, 130) * own.uniform(0.8, 1.2))
    ImageDraw.Draw(backdrop).regular_polygon(circle, own.choice([3, 4, 5, 6, 40]), own.randrange(90), _colour(own))
    return backdrop


def photographed_subject(shared, backdrop, _, photo):
    size = shared.randint(130, 330), shared.randint(130, 300)
    mask = Image.new("L", size)
    ImageDraw.Draw(mask).ellipse((0, 0, *size), 255)
    corner = shared.randint(0, SIZE[0] - size[0]), shared.randint(0, SIZE[1] - size[1])
    backdrop.paste(ImageOps.fit(photo, size), corner, mask)
    return backdrop


def template(shared, _, own, photo):
    page = Image.new("RGB", SIZE, shared.choice(["white", _colour(shared)]))
    draw = ImageDraw.Draw(page)
    draw.rectangle((0, 0, SIZE[0], 60), _colour(shared))
    draw.text((16, 12), _words(shared, 4).title(), "white", ImageFont.load_default(32))
    letters = shared.randint(12, 26)
    for y in range(72, SIZE[1], letters + 8):
        draw.text((16, y), _words(shared, 14), "black", ImageFont.load_default(letters))
    size = shared.randint(130, 420), shared.randint(110, 330)
    page.paste(ImageOps.fit(photo, size), (shared.randint(0, SIZE[0] - size[0]), shared.randint(60, SIZE[1] - size[1])))
    return page


def text_card(shared, _, own, __):
    card = Image.new("RGB", SIZE, _colour(shared))
    draw = ImageDraw.Draw(card)
    for _ in range(14):
        circle = (shared.uniform(0, SIZE[0]), shared.choice([30, 390]), shared.uniform(15, 60))
        draw.regular_polygon(circle, shared.randint(3, 7), shared.randrange(90), _colour(shared))
    draw.text((30, 95), _words(shared, 4).upper(), "white", ImageFont.load_default(30))
    for line in range(shared.randint(1, 3)):
        draw.text((30, 170 + 50 * line), _words(own, 4), "white", ImageFont.load_default(36))
    return card


def shared_panel(shared, banner, _, photo):
    photo.paste(banner.crop((0, 0, shared.randint(120, 300), SIZE[1])))
    return photo


def _stamp_logo(shared: random.Random, photo: Image.Image) -> tuple[int, int, int, int]:
    draw, side = ImageDraw.Draw(photo), shared.randint(110, 260)
    x, y = shared.choice([0, SIZE[0] - side]), shared.choice([0, SIZE[1] - side])
    draw.rectangle((x, y, x + side, y + side), _colour(shared))
    for _ in range(5):
        circle = (
            x + side * shared.uniform(0.25, 0.75),
            y + side * shared.uniform(0.25, 0.5),
            side / shared.uniform(5, 9),
        )
        draw.regular_polygon(circle, shared.randint(3, 7), shared.randrange(90), _colour(shared))
    draw.text((x + 6, y + side * 0.75), _words(shared, 2)[:10], "white", ImageFont.load_default(side / 6))
    return x, y, x + side, y + side


def logo(shared, _, __, photo):
    _stamp_logo(shared, photo)
    return photo


def watermark(shared, _, own, photo):
    photo = photo.filter(ImageFilter.GaussianBlur(shared.choice([0, 3, 10, 40])))
    mask, letters, text = Image.new("L", (900, 900)), shared.randint(18, 60), _words(shared, 2).upper() + "  "
    opacity, stroke = shared.randint(60, 230), shared.randint(0, 2)
    for y in range(0, 900, round(letters * shared.uniform(1.2, 2.5))):
        ImageDraw.Draw(mask).text((-y / 3, y), text * 9, opacity, ImageFont.load_default(letters), stroke_width=stroke)
    photo.paste(shared.choice(["white", "black"]), mask=mask.rotate(shared.uniform(-40, 40)).crop((170, 240, 730, 660)))
    return photo


def caption(shared, _, own, photo):
    photo = photo.filter(ImageFilter.GaussianBlur(shared.choice([0, 6, 40])))
    letters, text = shared.randint(36, 80), "\n".join(_words(shared, 3).upper() for _ in range(shared.randint(2, 5)))
    font = ImageFont.load_default(letters)
    ImageDraw.Draw(photo).text((280, 210), text, "white", font, "mm", stroke_width=letters // 14, stroke_fill="black")
    return photo


KINDS: dict[str, Maker] = {
    maker.__name__: maker
    for maker in (flat_subject, photographed_subject, template, text_card, shared_panel, logo, watermark, caption)
} | {"logo_alone": logo}


def _served(image: Image.Image, scale: float, quality: int) -> Picture:
    buffer = io.BytesIO()
    image.resize((round(image.width * scale), round(image.height * scale))).save(buffer, "JPEG", quality=quality)
    return decode(buffer.getvalue()).frames[0]


def draw_pair(kind: str, seed: int, photos: list[Image.Image]) -> tuple[Image.Image, Image.Image]:
    """A work and its look-alike, from three different photos."""
    shared, *own = (ImageOps.fit(photo.convert("RGB"), SIZE) for photo in photos)
    work, other = (
        KINDS[kind](random.Random(seed), shared.copy(), random.Random(f"{seed}/{side}"), own[side]) for side in (0, 1)
    )
    if kind == "logo_alone":
        other = other.crop(_stamp_logo(random.Random(seed), other))
    return work, other


def make_pair(kind: str, seed: int, photos: list[Image.Image]) -> tuple[Picture, Picture]:
    """The same, as JPEG files would give them."""
    (work, other), rng = draw_pair(kind, seed, photos), random.Random(seed)
    return _served(work, 1, 92), _served(other, rng.choice([1, 1, 0.7, 0.45]), rng.choice([60, 90]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("photos", type=Path, help="a folder of unrelated JPEG photographs")
    parser.add_argument("--each", type=int, default=25, help="pairs of each kind")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    options = parser.parse_args()
    files, rng = sorted(options.photos.glob("*.jpg")), random.Random(options.seed)
    print("| Shared | Pairs | Confirmed | Possible |\n|---|---|---|---|")
    for kind in options.kinds:
        outcomes: Counter[str] = Counter()
        for _ in range(options.each):
            pair = make_pair(kind, rng.getrandbits(32), [Image.open(file) for file in rng.sample(files, 3)])
            try:
                match = compare(*pair)
            except Featureless:
                continue
            outcomes[match.confidence if match else "none"] += 1
        print(f"| {kind} | {outcomes.total()} | {outcomes['confirmed']} | {outcomes['possible']} |", flush=True)


if __name__ == "__main__":
    main()
