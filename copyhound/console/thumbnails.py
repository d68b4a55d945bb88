"""Small pictures for lists, made on request from the stored previews."""

from io import BytesIO

from fastapi import Response
from PIL import Image

from copyhound.api.downloads import picture
from rights.findings.model import Copy

SIDE = 480
_MARGIN = 0.08


def thumbnail(preview: Response, copy: Copy | None = None) -> Response:
    """Shrink a preview. A copy is cropped to its matched region, so that a collage's thumbnail shows the work."""
    image: Image.Image = Image.open(BytesIO(preview.body), formats=["JPEG"])
    if copy and copy.width and copy.height and copy.match.get("region"):
        across, down = zip(*copy.match["region"], strict=True)
        left, right = _padded_range(across, image.width / copy.width, image.width)
        top, bottom = _padded_range(down, image.height / copy.height, image.height)
        if left < right and top < bottom:
            image = image.crop((left, top, right, bottom))
    image.thumbnail((SIDE, SIDE), reducing_gap=1)
    image.save(out := BytesIO(), "JPEG", quality=80)
    return picture(out.getvalue())


def _padded_range(places: tuple[float, ...], scale: float, most: int) -> tuple[int, int]:
    low, high = scale * min(places), scale * max(places)
    margin = _MARGIN * (high - low)
    return max(0, round(low - margin)), min(most, round(high + margin))
