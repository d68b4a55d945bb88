"""Public-domain photographs that scikit-image ships, and the edits that the demo's sites make to them."""

from importlib.util import find_spec
from io import BytesIO
from pathlib import Path

from PIL import Image, ImageDraw, ImageEnhance, ImageFont, ImageOps

# Title: file, credit.
WORKS = {
    "Astronaut": ("astronaut.png", "NASA, public domain"),
    "Espresso": ("coffee.png", "Rachel Michetti, CC0"),
    "Tabby cat": ("chelsea.png", "Stefan van der Walt, CC0"),
    "Launch pad": ("rocket.jpg", "SpaceX, public domain"),
}
UNRELATED = {
    "Deep field": ("hubble_deep_field.jpg", "NASA, public domain"),
    "Cameraman": ("camera.png", "Lav Varshney, CC0"),
}
CREDITS = "; ".join(f"{title}: {credit}" for title, (_, credit) in (WORKS | UNRELATED).items())


def photograph(title: str) -> Image.Image:
    package = find_spec("skimage")  # Only its files are wanted, and importing it is slow.
    assert package and package.origin
    return Image.open(Path(package.origin).parent / "data" / (WORKS | UNRELATED)[title][0]).convert("RGB")


def as_jpeg(image: Image.Image, quality: int = 80) -> bytes:
    buffer = BytesIO()
    image.save(buffer, "JPEG", quality=quality)
    return buffer.getvalue()


def cropped(image: Image.Image) -> Image.Image:
    return image.crop((image.width // 8, image.height // 12, image.width * 5 // 6, image.height * 4 // 5))


def recoloured(image: Image.Image) -> Image.Image:
    return ImageOps.colorize(ImageEnhance.Contrast(image.convert("L")).enhance(1.2), "#20123a", "#ffe9b0")


def captioned(image: Image.Image, text: str) -> Image.Image:
    out, font = image.copy(), ImageFont.load_default(image.width / 12)
    place = (out.width / 2, out.height * 0.88)
    ImageDraw.Draw(out).text(place, text, "white", font, "mm", stroke_width=2, stroke_fill="black")
    return out


def side_by_side(*images: Image.Image) -> Image.Image:
    out = Image.new("RGB", (410 * len(images) + 10, 320), "white")
    for number, image in enumerate(images):
        out.paste(ImageOps.fit(image, (400, 300)), (10 + 410 * number, 10))
    return out
