"""Find the pictures and videos in schema.org data."""

import json
from typing import Any

from crawler.harvest.collector import Collector, Description
from crawler.harvest.markup import clean_text
from crawler.harvest.urls import kind_by_name

_PICTURE_PROPERTIES = frozenset(
    {"image", "images", "logo", "photo", "thumbnail", "thumbnailUrl", "primaryImageOfPage", "screenshot"}
)


def harvest_json_ld(text: str, collector: Collector) -> None:
    # Some publishers wrap the JSON in comment or CDATA markers, or end it with a semicolon.
    text = text.replace("<![CDATA[", "", 1)
    start = min((position for position in (text.find("{"), text.find("[")) if position >= 0), default=0)
    try:
        document, _ = json.JSONDecoder(strict=False).raw_decode(text, start)
    except (ValueError, RecursionError):
        collector.skip("broken_json_ld")
        return
    pending: list[tuple[str, Any]] = [("", document)]
    while pending:
        name, value = pending.pop()
        if isinstance(value, list):
            pending += ((name, item) for item in reversed(value))
        elif isinstance(value, dict):
            _add_media_object(name, value, collector)
            pending += reversed(value.items())
        elif isinstance(value, str) and name in _PICTURE_PROPERTIES and _is_file(value):
            collector.add(value)


def _is_file(reference: str) -> bool:
    """Return whether the text names a file, and is not prose or a node id such as "/post/#primaryimage"."""
    return kind_by_name(reference) == "picture" or ("/" in reference and "#" not in reference)


def _add_media_object(name: str, node: dict[str, Any], collector: Collector) -> None:
    types = node.get("@type")
    types = {str(one).rpartition("/")[2] for one in (types if isinstance(types, list) else [types])}
    is_video = "VideoObject" in types
    if not is_video and "ImageObject" not in types and name not in _PICTURE_PROPERTIES:
        return
    # A video's `url` is the page that plays it.
    reference = node.get("contentUrl") or (None if is_video else node.get("url"))
    if isinstance(reference, str) and _is_file(reference):
        credit = _text(node, "creditText", "copyrightNotice", "copyrightHolder", "creator", "author")
        description = Description(_text(node, "name"), _text(node, "caption", "description"), credit)
        collector.add(reference, description, "video" if is_video else "picture")


def _text(node: dict[str, Any], *properties: str) -> str:
    for name in properties:
        value = node.get(name)
        value = value[0] if isinstance(value, list) and value else value
        value = value.get("name") if isinstance(value, dict) else value
        if isinstance(value, str) and value.strip():
            return clean_text(value)
    return ""
