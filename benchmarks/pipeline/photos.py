"""Makes the works and the site's pictures from a folder of photographs."""

import random
from concurrent.futures import ProcessPoolExecutor

from PIL import Image, ImageEnhance, ImageOps

WORKS = 200
COPY_EVERY = 100


def _write_view(number, source, target):
    """When the photographs run out they are used again, each time with another crop, side and tone."""
    chance = random.Random(number)
    with Image.open(source) as opened:
        image = opened.convert("RGB")
    width, height = image.size
    left, top, right, bottom = (chance.uniform(0, 0.12) for _ in range(4))
    box = (left * width, top * height, (1 - right) * width, (1 - bottom) * height)
    view = image.resize(image.size, Image.Resampling.BILINEAR, box)
    view = ImageOps.mirror(view) if chance.random() < 0.5 else view
    ImageEnhance.Brightness(view).enhance(chance.uniform(0.85, 1.15)).save(target, "JPEG", quality=85)


def prepare(photos, folder, count):
    """Returns the works' paths and the folder of `<n>.jpg`, in which one picture in a hundred copies a work."""
    sources = sorted(photos.rglob("*.jpg"))
    if len(sources) <= WORKS:
        raise SystemExit(f"{photos} must hold more than {WORKS} JPEG photographs.")
    random.Random(0).shuffle(sources)
    works, others = sources[:WORKS], sources[WORKS:]
    pictures = folder / f"pictures-{count}"
    if not pictures.is_dir():
        (unfinished := folder / "unfinished").mkdir(parents=True, exist_ok=True)
        chosen = [others[n % len(others)] if n % COPY_EVERY else works[n // COPY_EVERY % WORKS] for n in range(count)]
        targets = [unfinished / f"{n}.jpg" for n in range(count)]
        with ProcessPoolExecutor() as pool:
            list(pool.map(_write_view, range(count), chosen, targets, chunksize=50))
        unfinished.rename(pictures)
    return works, pictures
