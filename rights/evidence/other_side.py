"""Redacts an export for the other side of a dispute. Fields are allow-listed, so a new one stays out by default."""

import io
from typing import Any

from PIL import Image

from rights.catalog.works import Work
from rights.findings.model import Finding

MAX_PICTURE_SIDE_PIXELS = 480
_WORK_FIELDS = ("id", "title", "kind", "sha256", "creator", "notice", "credit", "license_url", "width", "height")
_FINDING_FIELDS = (
    *("id", "work_id", "title", "owner", "site", "page_url", "page_title", "image_url", "caption", "addresses"),
    *("confidence", "basis", "edits", "verdict", "reason", "provenance", "first_seen", "last_seen", "removed_at"),
    *("availability", "still_served", "url_checks", "archive_dates", "evidence"),
)


def shared_records(finding: Finding, work: Work) -> dict[str, Any]:
    """Return the finding and its work without history, notes, review, license, file names, folders or keywords."""
    about_finding, about_work = finding.detailed(), work.public()
    return {
        "finding": {name: about_finding[name] for name in _FINDING_FIELDS},
        "work": {name: about_work[name] for name in (*_WORK_FIELDS, "registered_at")},
    }


def reduced(preview: bytes) -> bytes:
    """Return a preview at half its size or less, without metadata. A small work's preview is as large as the work."""
    with Image.open(io.BytesIO(preview), formats=["JPEG"]) as picture:
        side = max(1, min(MAX_PICTURE_SIDE_PIXELS, max(picture.size) // 2))
        picture.thumbnail((side, side))
        pixels = Image.frombytes("RGB", picture.size, picture.convert("RGB").tobytes())
    pixels.save(encoded := io.BytesIO(), "JPEG", quality=80)
    return encoded.getvalue()
