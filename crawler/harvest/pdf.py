"""Take the pictures out of a PDF."""

import io
from collections.abc import Iterator
from typing import Any

from pypdf import PdfReader

from crawler.harvest.collector import Collector
from crawler.harvest.markup import clean_text

MAX_PAGES = 2000
# What one document may cost: pixels that must be unpacked here. JPEG streams are passed on as they are.
MAX_UNPACKED_PIXELS = 60_000_000
_MIN_SIDE = 32


def harvest_pdf(body: bytes, collector: Collector) -> None:
    # A damaged file makes pypdf and Pillow raise almost anything.
    try:
        _read(PdfReader(io.BytesIO(body)), collector)
    except Exception:
        collector.skip("unreadable_pdf")


def _read(reader: PdfReader, collector: Collector) -> None:
    pixels_left = MAX_UNPACKED_PIXELS
    seen: set[int] = set()
    for page_number, page in enumerate(reader.pages, 1):
        if page_number > MAX_PAGES:
            collector.reach_limit(f"{MAX_PAGES:,} pages of a PDF")
            break
        for number, stream in enumerate(_picture_streams(page, seen), 1):
            try:
                width, height = int(stream["/Width"]), int(stream["/Height"])
                if min(width, height) < _MIN_SIDE or stream.get("/ImageMask") == True:  # noqa: E712 (a PDF boolean)
                    collector.skip("placeholder")
                elif _is_plain_jpeg(stream):
                    collector.embed(f"{collector.url}#page={page_number}&picture={number}", stream.get_data())
                elif width * height <= pixels_left:
                    pixels_left -= width * height
                    collector.embed(f"{collector.url}#page={page_number}&picture={number}", _as_png(stream))
                else:
                    collector.reach_limit(f"{MAX_UNPACKED_PIXELS:,} pixels to unpack in a PDF")
            except Exception:
                collector.skip("unreadable_pdf_picture")
    if reader.metadata and isinstance(title := reader.metadata.title, str):
        collector.title = clean_text(title)


def _picture_streams(page: Any, seen: set[int]) -> Iterator[Any]:
    """Yield each picture stream once, from a page's resources and from the forms and patterns that it draws."""
    holders = [page]
    while holders:
        resources = _entry(holders.pop(), "/Resources")
        for reference in (*_entry(resources, "/XObject").values(), *_entry(resources, "/Pattern").values()):
            stream = reference.get_object()
            if isinstance(stream, dict) and id(stream) not in seen:
                seen.add(id(stream))
                if stream.get("/Subtype") == "/Image":
                    yield stream
                else:
                    holders.append(stream)


def _entry(dictionary: dict[str, Any], name: str) -> dict[str, Any]:
    value = dictionary[name] if name in dictionary else None  # noqa: SIM401 (only indexing follows references)
    return value if isinstance(value, dict) else {}


def _is_plain_jpeg(stream: Any) -> bool:
    filters = stream["/Filter"] if "/Filter" in stream else None  # noqa: SIM401
    last = filters[-1] if isinstance(filters, list) and filters else filters
    return bool(last == "/DCTDecode" and "/Decode" not in stream and stream.get("/ColorSpace") != "/DeviceCMYK")


def _as_png(stream: Any) -> bytes:
    picture = stream.decode_as_image({"compress_level": 0})
    file = io.BytesIO()
    picture.convert("RGBA" if picture.has_transparency_data else "RGB").save(file, "PNG", compress_level=1)
    return file.getvalue()
