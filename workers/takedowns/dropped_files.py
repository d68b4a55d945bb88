"""Finds out whether a copy's file is still served after its page has dropped it.

These downloads are not sightings: they make no finding, and their crawl does not count them.
"""

import hashlib
import re
from collections.abc import Callable, Sequence

from backends.connections import Backends
from backends.jobs.ledger import Job, NewJob
from backends.jobs.media_statuses import BLOCKING_STATUSES
from backends.jobs.serialization import unpack
from backends.jobs.sightings import PageVisit, Sighting
from backends.web.captures import Capture
from backends.web.client import FetchFailed
from backends.web.interstitials import is_partial_picture
from matcher.inspections import Inspection
from matcher.video import is_video
from rights.accounts.owners import Owners
from rights.catalog.works import Works
from rights.findings import Finding, Findings
from rights.findings.model import CheckResult, UrlCheck
from rights.rules.domains import covers
from workers.jobs import JobResult
from workers.stages.batches import MAX_CRASHES, Batch, BatchItem, spool, unspool
from workers.stages.downloads import MAX_PICTURE_BYTES
from workers.stages.fetching import Fetcher, MustWait
from workers.takedowns.placeholders import is_text_placeholder
from workers.takedowns.removals import is_gone

_QUERY_AFTER_FILE_NAME = re.compile(r"(\.(?:jpe?g|png|gif|webp|avif|mp4|webm))\?.*", re.IGNORECASE)


class DroppedFiles:
    """The handlers of `fetch_dropped` and `match_dropped` jobs, which check files that a page no longer links to."""

    def __init__(self, backends: Backends) -> None:
        self._backends = backends
        self._findings = Findings(backends)
        self._fetcher = Fetcher(backends, slot_timeout_seconds=2)

    def jobs_for(self, visit: PageVisit, findings: Sequence[Finding]) -> list[NewJob]:
        """Return a job for each file of these findings that the visit's page no longer names."""
        urls = {url for finding in findings for url in self._watched_files(finding, visit)}
        batch = Batch(visit.crawl_id, visit.page_url, visit.seen_at, visit.delay, None, b"", 0, "", [])
        return [batch.job("fetch_dropped", [BatchItem(Sighting(url))]) for url in sorted(urls)]

    def fetch(self, job: Job) -> JobResult:
        """Download one file. If its bytes are new, a second job matches them."""
        batch = unpack(Batch, job.payload)
        [item] = batch.items
        if job.crashes >= MAX_CRASHES:
            return JobResult()
        try:
            answer = self._fetcher.fetch(item.next_url, batch, MAX_PICTURE_BYTES, redirects=item.redirects)
        except MustWait as wait:
            if wait.outage:  # The next revisit tries again, and this crawl need not wait.
                return self._store(batch, lambda _: "unknown")
            return JobResult(then=[wait.job(batch, "fetch_dropped", [wait.resuming(item)])])
        except FetchFailed as failure:
            if http_status := BLOCKING_STATUSES.get(failure.detail):
                return self._store(batch, lambda _: "blocked", http_status)
            result: CheckResult = "gone" if failure.status == "not_found" else "unknown"
            return self._store(batch, lambda _: result)
        sha256 = hashlib.sha256(answer.body).hexdigest()
        if all(_has_captured(finding, sha256) for finding in self._findings_with_file(batch)):
            return self._store(batch, lambda _: "served")
        if is_video(answer.body[:1024]):
            return self._store(batch, lambda _: "unknown")
        blob = spool(self._backends, batch.crawl_id, {item.url: answer})
        return JobResult(then=[batch.job("match_dropped", [item], spool=blob)])

    def match(self, job: Job, inspect: Callable[[bytes], Inspection]) -> JobResult:
        """Decide whether a file with new bytes still shows the work, as it does after a CDN has encoded it again."""
        batch = unpack(Batch, job.payload)
        answer = unspool(self._backends, batch.spool).get(batch.items[0].url)
        if answer and job.crashes < MAX_CRASHES:
            inspection = inspect(answer.body)
            works = Works(self._backends).works_of(match.work_id for match in inspection.matches)
            shown, otherwise = {work.id for work in works.values()}, _result_without_match(answer, inspection)
            self._store(batch, lambda finding: "served" if finding.work_id in shown else otherwise)
        return JobResult(spent_blobs=[batch.spool])

    def _watched_files(self, finding: Finding, visit: PageVisit) -> set[str]:
        address = finding.at(visit.page_url)
        if not address or address.provenance != "live" or finding.state == "dismissed" or finding.verdict == "own_site":
            return set()
        urls = {check.url for check in address.dropped_files if check.result != "gone"}
        urls |= {
            copy.image_url
            for copy in address.copies
            if copy.has_own_file
            and not copy.context.rejection_id
            and is_gone(copy.image_url, copy.match.get("seen_in", ""), visit, {})
        }
        named = {_unsigned(sighting.url) for sighting in visit.sightings}
        urls = {url for url in urls if _unsigned(url) not in named}
        # A hotlinked file is the owner's own.
        own_domains = Owners(self._backends).get(finding.owner_id).domains if urls else ()
        return {url for url in urls if not any(covers(domain, url) for domain in own_domains)}

    def _findings_with_file(self, batch: Batch) -> list[Finding]:
        """Return the findings of the page that have had this file."""
        url = batch.items[0].url
        findings = self._findings.on_page(batch.page_url)
        return [each for each in findings if (address := each.at(batch.page_url)) and _has_had(address, url)]

    def _store(
        self, batch: Batch, result_for: Callable[[Finding], CheckResult], http_status: int | None = None
    ) -> JobResult:
        for finding in self._findings_with_file(batch):
            check = UrlCheck.of(batch.items[0].url, result_for(finding), batch.seen_at, batch.crawl_id, http_status)
            self._findings.note_checks(finding.id, batch.page_url, [check])
        return JobResult()


def _unsigned(url: str) -> str:
    """Remove the query from a media URL, because a signed URL has a different query on every visit."""
    return _QUERY_AFTER_FILE_NAME.sub(r"\1", url)


def _has_had(address: Finding, url: str) -> bool:
    urls = {copy.image_url for copy in address.copies} | {capture.image_url for capture in address.evidence}
    return url in urls or bool(address.check_of(url))


def _has_captured(finding: Finding, sha256: str) -> bool:
    return any(capture.media_sha256 == sha256 for capture in finding.evidence)


def _result_without_match(answer: Capture, inspection: Inspection) -> CheckResult:
    is_other_picture = inspection.status in ("ok", "featureless") and not is_partial_picture(answer)
    return "gone" if is_other_picture or is_text_placeholder(answer) else "unknown"
