"""Turns matches into findings, with what their evidence needs."""

from collections.abc import Mapping, Sequence

import lxml.html
from lxml.etree import ParserError
from w3lib.encoding import html_to_unicode

from backends.captures import Capture
from backends.connections import Backends
from backends.ledger import Outcome
from backends.sightings import PageVisit
from matcher.alignment import aligned
from matcher.catalog import Catalog
from matcher.decoding import Picture, preview_jpeg
from matcher.inspections import Inspection, describe
from matcher.matches import Match
from matcher.metadata import read_rights
from matcher.video.stills import work_frame
from rights.findings import Findings, Observation
from rights.works import Work, Works
from workers.batches import Batch, Item
from workers.removals import seen_in

PREVIEW_SIDE = 1000


def outcome_of(batch: Batch, item: Item, inspection: Inspection) -> Outcome:
    if inspection.status == "ok":
        return batch.outcome(item, "matched" if inspection.matches else "no_match")
    return batch.outcome(item, inspection.status, inspection.error)


def visible_text(page: Capture | None) -> str:
    """The words that a visitor can read, in which a required credit is looked for."""
    if not page or page.media_type not in ("text/html", "application/xhtml+xml", ""):
        return ""
    markup = html_to_unicode(page.header("Content-Type"), page.body, default_encoding=_likely_encoding(page.body))[1]
    try:
        root = lxml.html.document_fromstring(markup.encode(errors="replace"), lxml.html.HTMLParser(encoding="utf-8"))
    except ParserError:
        return ""
    for hidden in root.xpath("//script | //style | //template"):
        hidden.drop_tree()
    for boundary in root.iter("p", "div", "br", "li", "td", "th", "figcaption", "title", "h1", "h2", "h3", "footer"):
        boundary.text, boundary.tail = f" {boundary.text or ''}", f" {boundary.tail or ''}"
    return " ".join(root.text_content().split())


def _likely_encoding(body: bytes) -> str:
    try:
        body.decode()
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


class Recorder:
    def __init__(self, backends: Backends) -> None:
        self._works = Works(backends)
        self._findings = Findings(backends)
        self._catalog = Catalog(backends)

    def record(
        self, batch: Batch, item: Item, media: Capture, matches: Sequence[Match], shown: Mapping[str, Picture]
    ) -> None:
        """`shown` has, for each matched work, the frame of the copy that shows it."""
        visit = PageVisit.from_bytes(batch.visit)
        works = self._works.get_many([match.work_id for match in matches])
        page_text = visible_text(visit.page)
        for match in matches:
            if not (work := works.get(match.work_id)):
                continue
            picture = shown[work.id]
            frame = work_frame(match.entry, self._catalog.reference) if work.kind == "video" else None
            self._findings.record(
                Observation(
                    work_id=work.id,
                    page_url=batch.page_url,
                    image_url=item.url,
                    confidence=match.confidence,
                    match=describe(match, work.title) | {"seen_in": seen_in(visit)},
                    seen_at=batch.seen_at,
                    crawl_id=batch.crawl_id,
                    page_title=visit.title,
                    page_text=page_text,
                    alt=item.sighting.alt,
                    caption=item.sighting.caption,
                    credit=item.sighting.credit,
                    width=picture.width,
                    height=picture.height,
                    metadata_stripped=_metadata_stripped(work, media),
                    page=visit.page,
                    media=media,
                    screenshot=visit.screenshot,
                    copy_preview=preview_jpeg(picture, PREVIEW_SIDE),
                    aligned_preview=_aligned_preview(picture, match, work),
                    work_frame=preview_jpeg(frame, PREVIEW_SIDE) if frame else None,
                )
            )


def _aligned_preview(picture: Picture, match: Match, work: Work) -> bytes | None:
    if match.transform is None or not (work.width and work.height):
        return None
    scale = min(1, PREVIEW_SIDE / max(work.width, work.height))
    size = max(1, round(work.width * scale)), max(1, round(work.height * scale))
    return preview_jpeg(aligned(picture, match, size), PREVIEW_SIDE)


def _metadata_stripped(work: Work, media: Capture) -> bool | None:
    """None when the original itself carried nothing to strip."""
    if not work.embedded_rights:
        return None
    return not set(work.embedded_rights) & set(vars(read_rights(media.body)).values())
