"""Turns matches into findings, with what their evidence needs. No fault in that evidence may lose a match."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

from backends.connections import OUTAGES, Backends
from backends.jobs.copy_reports import report_copy
from backends.jobs.ledger import Outcome
from backends.jobs.sightings import PageVisit
from backends.web.captures import Capture
from matcher.alignment import aligned
from matcher.catalog import Catalog
from matcher.decoding import Picture, preview_jpeg
from matcher.inspections import Inspection, describe
from matcher.matches import Match
from matcher.metadata import was_stripped
from matcher.video.stills import work_frame
from rights.catalog.rejections import Rejections
from rights.catalog.works import Work, Works
from rights.findings import Findings, Observation
from rights.findings.rejecting import may_apply_rejection, shown_files
from rights.rules.page_texts import PageText
from workers.stages.attribution import Attribution, SearchAgain
from workers.stages.batches import Batch, BatchItem
from workers.stages.page_text import read_page_text
from workers.stages.rejected_pictures import RejectedPictures
from workers.takedowns.removals import seen_in

PREVIEW_SIDE = 1000
_UNREADABLE_TEXT = PageText(gap="the page's text could not be read")

T = TypeVar("T")
logger = logging.getLogger(__name__)


def outcome_of(batch: Batch, item: BatchItem, inspection: Inspection) -> Outcome:
    """Return the status that the crawl reports for an inspected item."""
    if inspection.status == "ok":
        return batch.outcome(item, "matched" if inspection.matches else "no_match")
    return batch.outcome(item, inspection.status, inspection.error)


def visible_text(page: Capture | None) -> str:
    """The words that a visitor can read, in which a required credit is looked for."""
    text = read_page_text(PageVisit("", page.url, [], page)) if page else PageText()
    return " ".join(f"{text.shown} {text.captions} {text.comments}".split())


class Recorder:
    """Stores matches as findings, with their page text, previews and other evidence."""

    def __init__(self, backends: Backends, search_again: SearchAgain | None = None) -> None:
        self._backends = backends
        self._attribution = Attribution(backends, search_again)
        self._works = Works(backends)
        self._findings = Findings(backends)
        self._catalog = Catalog(backends)
        self._rejections, self._rejected_pictures = Rejections(backends), RejectedPictures(backends)

    def record(
        self, batch: Batch, item: BatchItem, media: Capture, matches: Sequence[Match], shown: Mapping[str, Picture]
    ) -> None:
        """Store a finding for each matched work. `shown` maps work ids to the matched frame, if it could be decoded.

        If a match cannot be stored, the others still are, and then its error is raised.
        """
        visit = PageVisit.from_bytes(batch.visit)
        places = self._attribution.of(item.sha256, matches, shown)
        works = self._works.get_many(place.match.work_id for place in places)
        frames = {match.frame: shown[match.work_id] for match in matches if match.work_id in shown}
        text = _OptionalEvidence(batch.page_url).make("text", lambda: read_page_text(visit)) or _UNREADABLE_TEXT
        errors = []
        for place in places:
            match = place.match
            if work := works.get(match.work_id):
                seen = _observation(batch, item, visit, text, media, match, work)
                seen = replace(seen, twins=place.twins, outfitted=place.outfitted)
                picture = shown.get(work.id) or (None if match.times else frames.get(match.frame))
                try:
                    if not self._is_rejected(work, seen, item.sha256, picture):
                        self._store(self._with_extras(seen, match, work, picture))
                except OUTAGES:
                    raise
                except Exception as error:
                    errors.append(error)
        if errors:
            raise errors[0]

    def _is_rejected(self, file: Work, seen: Observation, sha256: str, picture: Picture | None) -> bool:
        """Return whether the owner has rejected this picture for the work.

        The rejection is also applied to a finding that still has the picture, unless a person decided otherwise on it.
        """
        rejections = self._rejections.of_work(file.id)
        recognise = partial(self._rejected_pictures.among, rejections, file, sha256, picture)
        if not (rejection := _OptionalEvidence(seen.page_url).make("comparison with rejected pictures", recognise)):
            return False
        for finding in self._findings.on_page(seen.page_url):
            if finding.work_id == file.work_id and sha256 in shown_files(finding):
                if may_apply_rejection(rejection, finding):
                    self._findings.reject(finding.id, rejection, [sha256])
                elif finding.state != "dismissed":
                    return False
        return True

    def _with_extras(self, seen: Observation, match: Match, work: Work, picture: Picture | None) -> Observation:
        extras = _OptionalEvidence(seen.page_url)
        seen = replace(
            seen,
            metadata_stripped=extras.make("metadata", lambda: _metadata_stripped(work, seen.media)),
            work_frame=extras.make("frame of the work", lambda: self._work_frame(match, work)),
        )
        if not picture:
            return _with_missing_parts(seen, *extras.failed, "preview")
        seen = replace(
            seen,
            width=picture.width,
            height=picture.height,
            copy_preview=extras.make("preview", lambda: preview_jpeg(picture, PREVIEW_SIDE)) or b"",
            aligned_preview=extras.make("aligned preview", lambda: _aligned_preview(picture, match, work)),
        )
        return _with_missing_parts(seen, *extras.failed)

    def _work_frame(self, match: Match, work: Work) -> bytes | None:
        frame = work_frame(match.entry, self._catalog.reference) if work.kind == "video" else None
        return preview_jpeg(frame, PREVIEW_SIDE) if frame else None

    def _store(self, seen: Observation) -> None:
        try:
            finding = self._findings.record(seen)
        except OUTAGES:
            raise
        except Exception:
            logger.exception("The match on %r is recorded without the page and the headers", seen.page_url)
            media = Capture(seen.image_url, seen.media.body, fetched_at=seen.seen_at)
            bare = replace(seen, page=None, screenshot=None, media=media)
            finding = self._findings.record(
                _with_missing_parts(bare, *(["page"] if seen.page else []), "response headers")
            )
        # A focused crawl must not be drawn to the owner's own site, to customers, or to mere lookalikes.
        if finding and finding.verdict not in ("own_site", "licensed") and seen.confidence == "confirmed":
            report_copy(self._backends, seen.crawl_id, finding.owner_id, seen.page_url, seen.image_url)


class _OptionalEvidence:
    """Makes the parts of the evidence that a finding can do without, and lists those that failed."""

    def __init__(self, page_url: str) -> None:
        self._page_url = page_url
        self.failed: list[str] = []

    def make(self, name: str, maker: Callable[[], T]) -> T | None:
        try:
            return maker()
        except OUTAGES:
            raise
        except Exception:
            logger.exception("The match on %r is recorded without its %s", self._page_url, name)
            self.failed.append(name)
            return None


def _observation(
    batch: Batch, item: BatchItem, visit: PageVisit, text: PageText, media: Capture, match: Match, work: Work
) -> Observation:
    origin = visit.archive or visit.supplied_file
    return Observation(
        work_id=work.id,
        page_url=batch.page_url,
        image_url=item.sighting.original_url or item.url,
        confidence=match.confidence,
        match=describe(match, work.title) | {"seen_in": seen_in(visit)} | ({"read_from": origin} if origin else {}),
        provenance="archive" if visit.archive else "supplied" if visit.supplied_file else "live",
        seen_at=batch.seen_at,
        crawl_id=batch.crawl_id,
        page_title=visit.title,
        page_text=text.shown,
        possibly_shown_text=text.possibly_shown,
        page_text_gap=text.gap,
        comment_text=text.comments,
        caption_text=text.captions,
        canonical_url=visit.canonical_url,
        link=item.sighting.link,
        offered_width=item.sighting.offered_width,
        offered_scale=item.sighting.offered_scale,
        alt=item.sighting.alt,
        caption=item.sighting.caption,
        credit=item.sighting.credit,
        page=visit.page,
        media=media,
        screenshot=visit.screenshot,
        copy_preview=b"",
    )


def _with_missing_parts(seen: Observation, *parts: str) -> Observation:
    """Note in the match, and so in the evidence report, which parts could not be captured."""
    lacking = [*seen.match.get("not_captured", ()), *parts]
    return replace(seen, match=seen.match | {"not_captured": lacking}) if lacking else seen


def _aligned_preview(picture: Picture, match: Match, work: Work) -> bytes | None:
    if match.transform is None or not (work.width and work.height):
        return None
    scale = min(1, PREVIEW_SIDE / max(work.width, work.height))
    size = max(1, round(work.width * scale)), max(1, round(work.height * scale))
    return preview_jpeg(aligned(picture, match, size), PREVIEW_SIDE)


def _metadata_stripped(work: Work, media: Capture) -> bool | None:
    """Return whether the copy lost the original's rights metadata, or None if there was none or it is unreadable."""
    return was_stripped(work.embedded_rights, media.body)
