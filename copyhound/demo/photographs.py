"""The demo's public-domain photographs, from scikit-image's sample data, and the edits that its sites make to them."""

from io import BytesIO
from pathlib import Path

from PIL import Image, ImageDraw, ImageEnhance, ImageFont, ImageOps

# Title: file, credit.
WORKS = {
    "Astronaut": ("astronaut.jpg", "NASA, public domain"),
    "Espresso": ("espresso.jpg", "Rachel Michetti, CC0"),
    "Tabby cat": ("tabby-cat.jpg", "Stefan van der Walt, CC0"),
    "Launch pad": ("launch-pad.jpg", "SpaceX, public domain"),
}
UNRELATED = {
    "Deep field": ("deep-field.jpg", "NASA, public domain"),
    "Cameraman": ("cameraman.jpg", "Lav Varshney, CC0"),
}
CREDITS = "; ".join(f"{title}: {credit}" for title, (_, credit) in (WORKS | UNRELATED).items())


def photograph(title: str) -> Image.Image:
    return Image.open(Path(__file__).with_name("pictures") / (WORKS | UNRELATED)[title][0]).convert("RGB")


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
