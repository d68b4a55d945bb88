"""Findings from a screenshot or a saved page that the owner supplies, for a page that Copyhound may not fetch."""

import hashlib
import time
from dataclasses import dataclass
from datetime import date
from typing import Any

from backends.connections import Backends
from backends.database.derived import midnight_before
from backends.errors import InputRefused
from backends.jobs.sightings import PageVisit, Sighting
from backends.jobs.time_limits import note_progress
from backends.web.captures import Capture
from copyhound.discovery.supplied_files import read_supplied
from copyhound.operations.searching import FallbackSearch
from crawler.control.spec import CrawlSpec
from matcher.catalog import Catalog
from matcher.identifier import Identifier
from matcher.inspections import Inspection
from rights.catalog.works import Works, work_id
from rights.discovery import Leads
from rights.findings import Finding, Findings
from rights.storage.ids import owner_of
from rights.texts import one_line
from workers.stages.batches import Batch, BatchItem
from workers.stages.identification import shown_frames
from workers.stages.recording import Recorder

_EARLIEST_DAY = date(1991, 1, 1)
_LATEST_ZONE_SECONDS = 14 * 3600  # The owner's today may be tomorrow in UTC.


@dataclass(frozen=True)
class SuppliedResult:
    """The findings that a supplied file produced, with notes for the owner."""

    findings: list[Finding]
    pictures: int  # How many were checked.
    notes: list[str]

    def public(self) -> dict[str, Any]:
        return {"items": [each.public() for each in self.findings], "pictures": self.pictures, "notes": self.notes}


def supply_evidence(
    backends: Backends,
    owner_id: str,
    url: str,
    data: bytes,
    file_name: str,
    seen_on: date | None = None,
    search: FallbackSearch | None = None,
) -> SuppliedResult:
    """Match the file's pictures and record a finding for each of this owner's works. It decodes in this process.

    Other owners' works are ignored, since only this owner vouches for the file. Repeating it adds nothing.
    """
    [page_url], seen_at = CrawlSpec.of(seeds=[url]).seeds, _moment(seen_on)
    if not Works(backends).count(owner_id):
        raise InputRefused("No works are registered, so nothing can match. Register the work first.")
    supplied = read_supplied(data, file_name, page_url, seen_at)
    sha256 = hashlib.sha256(data).hexdigest()
    if Works(backends).get_many([work_id(owner_id, sha256)]):
        raise InputRefused(f"{file_name} is the registered work itself. Send a screenshot of the page that shows it.")
    origin = f"{one_line(file_name, 200)} (SHA-256 {sha256})"
    visit = PageVisit("", page_url, [], supplied.page, supplied.title, seen_at=seen_at, supplied_file=origin)
    batch = Batch("", page_url, seen_at, 0, None, visit.to_bytes(), audited_urls=0, lineage="", items=[])
    Catalog(backends).version()  # Fails while the signatures are lost, when "no match" would be wrong.
    identifier, recorder = Identifier(backends, search or FallbackSearch(backends)), Recorder(backends)
    file_ids, errors = set[str](), []
    for sighting in supplied.sightings:
        note_progress()
        [(inspection, _)] = identifier.pictures([sighting.data or b""])
        errors += [inspection.error] if inspection.error else []
        if matches := [match for match in inspection.matches if owner_of(match.work_id) == owner_id]:
            _record(recorder, batch, sighting, Inspection("ok", matches))
            file_ids.update(match.work_id for match in matches)
    if len(errors) == len(supplied.sightings):
        raise InputRefused(f"{file_name} could not be checked. {errors[0]}")
    work_ids = {work.id for work in Works(backends).works_of(file_ids).values()}
    findings = [finding for finding in Findings(backends).on_page(page_url) if finding.work_id in work_ids]
    notes = supplied.notes + ([f"Pictures that could not be read: {len(errors):,}. {errors[0]}"] if errors else [])
    if not file_ids:
        advice = " If the copy is small in the screenshot, crop it closer, or save the page." * (not supplied.page)
        notes.insert(0, f"It shows none of the owner's works, so nothing was stored.{advice}")
    for finding in findings:
        Leads(backends).note_supplied(owner_id, page_url, finding.id)
        if (address := finding.at(page_url)) and (address.provenance == "live" or address.last_seen > seen_at):
            notes.append(f"“{finding.title}” already has live or later evidence on this page, which stands.")
    return SuppliedResult(findings, len(supplied.sightings) - len(errors), notes)


def _record(recorder: Recorder, batch: Batch, sighting: Sighting, inspection: Inspection) -> None:
    media = Capture(sighting.url, sighting.data or b"", fetched_at=batch.seen_at)
    item = BatchItem(sighting, sha256=hashlib.sha256(media.body).hexdigest())
    recorder.record(batch, item, media, inspection.matches, shown_frames(media, inspection))


def _moment(day: date | None) -> float:
    now = time.time()
    if day is None:
        return now
    if day < _EARLIEST_DAY or midnight_before(day) > now + _LATEST_ZONE_SECONDS:
        raise InputRefused(f"The page cannot have been saved on {day}. Give the day on which you saw it.")
    return min(now, midnight_before(day) + 12 * 3600)
