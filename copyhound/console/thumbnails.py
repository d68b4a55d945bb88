"""Small pictures for lists, made on request from the stored previews."""

from io import BytesIO

from fastapi import Response
from PIL import Image

from copyhound.api.downloads import picture

SIDE = 480


def thumbnail(preview: Response) -> Response:
    image, out = Image.open(BytesIO(preview.body), formats=["JPEG"]), BytesIO()
    image.thumbnail((SIDE, SIDE), reducing_gap=1)
    image.save(out, "JPEG", quality=80)
    return picture(out.getvalue())
