"""Decides when a copy has been removed from its page. A visit that leaves any doubt does not count as a removal."""

import logging
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, cast
from urllib.parse import unquote

from backends.clock import DAY
from backends.connections import Backends
from backends.errors import NotFound
from backends.jobs.ledger import Outcome
from backends.jobs.media_statuses import BLOCKING_STATUSES
from backends.jobs.sightings import PageVisit
from backends.monitoring.metrics import count
from backends.redis_store.keys import key
from backends.web.captures import Capture
from backends.web.interstitials import is_partial_picture, suspected_stand_in
from rights.evidence.store import WARC, EvidenceStore
from rights.findings import Finding, Findings
from rights.findings.model import Copy, UrlCheck
from rights.findings.revisits import revisit_soon
from workers.stages.batches import Batch, captures_of
from workers.takedowns.placeholders import is_photograph, is_text_placeholder

logger = logging.getLogger(__name__)

_ANSWER_KIND_SECONDS = 90 * DAY
# An audit collects the status of every media URL on a page that has open findings. It uses these statuses besides those
# of a crawl and the keys of `BLOCKING_STATUSES`.
_OTHER_PHOTOGRAPH, _TEXT_PLACEHOLDER = "other_photograph", "text_placeholder"
_PLACEHOLDERS = ("no_match", "featureless", _TEXT_PLACEHOLDER)
_ANSWERED = ("matched", "not_found", _OTHER_PHOTOGRAPH, *_PLACEHOLDERS)
_NEVER_FETCHED = ("robots_forbidden", "address_refused", "bad_url")
# A URL with one of these statuses was not checked, so it may be the same copy at a new address.
_UNCHECKED_STATUSES = (
    "unknown_host",
    "connection_failed",
    "timed_out",
    "http_error",
    "rate_limited",
    "robots_unreachable",
    "cancelled",
)
_CopyStatus = Literal["gone", "placeholder", "blocked"] | None  # None: the visit cannot tell.


def seen_in(visit: PageVisit) -> str:
    """Return how the visit read the page: "browser", "markup" or "elsewhere".

    A missing copy counts as removed only if the visit read the page in the way that found the copy.
    """
    if visit.screenshot:
        return "browser"
    return "markup" if visit.complete else "elsewhere"


def is_gone(image_url: str, found_in: str, visit: PageVisit, statuses: Mapping[str, str]) -> bool:
    """Whether a copy that this visit did not match has been taken down. `statuses` is how the visit's URLs ended."""
    if visit.page and visit.page.status in (404, 410):
        return True
    if statuses.get(image_url, "no_match") not in _ANSWERED or any(
        status in _UNCHECKED_STATUSES for status in statuses.values()
    ):
        return False
    return image_url in statuses or found_in == "markup" or found_in == seen_in(visit) == "browser"


def doubt_about(image_url: str, page: Capture, earlier: Capture | None, statuses: Mapping[str, str]) -> str | None:
    """Return why a copy's absence from a successful response does not prove its removal, or None if it does.

    `earlier` is the capture of the page that showed the copy.
    """
    unchecked = _unchecked(statuses)
    new_unchecked = _new_to_the_page(unchecked, earlier)
    has_successor = any(statuses[url] in _ANSWERED for url in _new_to_the_page(statuses, earlier))
    if suspects := _with_same_file_name(image_url, unchecked) or ([] if has_successor else new_unchecked):
        return f"{suspects[0]} could not be checked, and may be the copy."
    return suspected_stand_in(page, earlier)


def _unchecked(statuses: Mapping[str, str]) -> list[str]:
    return [url for url, status in statuses.items() if status not in _ANSWERED and status not in _NEVER_FETCHED]


def _new_to_the_page(urls: Iterable[str], earlier: Capture | None) -> list[str]:
    """Return the URLs that the earlier page did not name. The others cannot be the copy at a new address."""
    return [url for url in urls if not (earlier and _was_named(url, earlier.body))]


def _was_named(url: str, markup: bytes) -> bool:
    name = _file_name(url)
    return any(spelling.encode(errors="replace") in markup for spelling in (name, unquote(name)))


def _with_same_file_name(image_url: str, urls: Iterable[str]) -> list[str]:
    return [url for url in urls if _file_name(url) == _file_name(image_url)]


def _file_name(url: str) -> str:
    return url.partition("?")[0].rstrip("/").rpartition("/")[2]


class RemovalDetector:
    """Collects the statuses of a page's media URLs, and marks the copies that are certainly gone as removed."""

    def __init__(self, backends: Backends) -> None:
        self._backends = backends
        self._redis = backends.redis
        self._findings = Findings(backends)
        self._locker = EvidenceStore(backends.blobs)

    def can_detect_removal(self, visit: PageVisit) -> bool:
        """Return whether this visit could show that a copy has been removed."""
        return visit.complete and bool(self._present(visit.page_url))

    def note(self, batch: Batch, outcomes: Sequence[Outcome]) -> None:
        """Store these URL statuses, and check the page for removals once all its URLs have one.

        Call it after recording the outcomes' findings.
        """
        if not (batch.audited_urls and outcomes):
            return
        audit = key(f"audit:{batch.lineage}")
        statuses = {each.url: each.detail if each.detail in BLOCKING_STATUSES else each.status for each in outcomes}
        statuses |= self._refined_statuses(batch, statuses)
        pipeline = self._redis.pipeline(transaction=False)
        pipeline.hset(audit, items=[text for pair in statuses.items() for text in pair])
        pipeline.expire(audit, DAY)
        pipeline.hlen(audit)
        if pipeline.execute()[-1] >= batch.audited_urls:
            self.settle(PageVisit.from_bytes(batch.visit), cast(dict[str, str], self._redis.hgetall(audit)))

    def note_blocked_page(self, visit: PageVisit, http_status: int) -> None:
        """Record on the page's findings that the page answered with a blocking status, such as 403 or 451."""
        for address in self._present(visit.page_url):
            check = UrlCheck.of(address.page_url, "blocked", visit.seen_at, visit.crawl_id, http_status)
            self._findings.note_checks(address.id, visit.page_url, [check])

    def settle(self, visit: PageVisit, statuses: Mapping[str, str]) -> None:
        """Update the page's findings from a finished visit. `statuses` has the status of each media URL."""
        for address in self._present(visit.page_url):
            was_seen = address.last_seen >= visit.seen_at
            fates = {
                copy.image_url: self._copy_status(address, copy, visit, statuses)
                for copy in address.copies
                if copy.crawl_id != visit.crawl_id
                # Two crawls may be on the page at once, and the other may have been the last to record this copy.
                and not (was_seen and statuses.get(copy.image_url) == "matched")
            }
            self._apply(address, visit, fates, statuses)

    def _copy_status(self, address: Finding, copy: Copy, visit: PageVisit, statuses: Mapping[str, str]) -> _CopyStatus:
        """What became of a copy that the visit did not match."""
        url, status = copy.image_url, statuses.get(copy.image_url)
        if status in BLOCKING_STATUSES:
            return "blocked"
        # The page's other pictures matter only if one of them may be the copy, which is looked into below.
        if not is_gone(url, copy.match.get("seen_in", ""), visit, {url: status} if status else {}):
            return None
        unchecked = _unchecked(statuses)
        if status:
            return (
                None if _with_same_file_name(url, unchecked) else "placeholder" if status in _PLACEHOLDERS else "gone"
            )
        if not visit.page or visit.page.status >= 300:
            return None if unchecked else "gone"
        earlier = self._captured_page(address, copy)
        if reason := doubt_about(url, visit.page, earlier, statuses):
            logger.info("Finding %s stays open although %s lacks its copy: %s", address.id, visit.page_url, reason)
            count("removals_in_doubt")
            return None
        return "placeholder" if _new_to_the_page(unchecked, earlier) else "gone"

    def _apply(
        self, address: Finding, visit: PageVisit, fates: Mapping[str, _CopyStatus], statuses: Mapping[str, str]
    ) -> None:
        gone, checks = [], []
        for url, fate in fates.items():
            place = url if url in statuses else address.page_url
            if fate == "gone" or (fate == "placeholder" and _is_second_visit(address.check_of(place), visit)):
                gone.append(url)
            elif fate:
                http_status = BLOCKING_STATUSES.get(statuses.get(url, ""))
                checks.append(UrlCheck.of(place, fate, visit.seen_at, visit.crawl_id, http_status))
        # A file that the page no longer names has its own check.
        checks += [UrlCheck.of(url, "gone", visit.seen_at, visit.crawl_id) for url in gone if url in statuses]
        if gone:
            self._findings.mark_removed(address.id, visit.seen_at, gone, visit.page_url)
        if checks or address.check_of(address.page_url):
            self._findings.note_checks(address.id, visit.page_url, checks, answering=address.page_url)
        if any(check.result == "placeholder" for check in checks):
            revisit_soon(self._backends, address, time.time())

    def _refined_statuses(self, batch: Batch, statuses: Mapping[str, str]) -> dict[str, str]:
        """Return more specific statuses for unmatched downloads. They are cached by file hash for other pages."""
        unmatched = ("no_match", "featureless", "unreadable")
        if not (items := [item for item in batch.items if item.sha256 and statuses.get(item.url) in unmatched]):
            return {}
        captures = captures_of(self._backends, batch)
        copy_urls = {copy.image_url for address in self._present(batch.page_url) for copy in address.copies}
        pipeline = self._redis.pipeline(transaction=False)
        for item in items:
            answer = captures.get(item.url)
            if answer and (refined := _refined(answer, item.url, statuses[item.url], item.url in copy_urls)):
                self._redis.set(key(f"answer:{item.sha256}"), refined, ex=_ANSWER_KIND_SECONDS)
            pipeline.get(key(f"answer:{item.sha256}"))
        return {item.url: refined for item, refined in zip(items, pipeline.execute(), strict=True) if refined}

    def _captured_page(self, finding: Finding, copy: Copy) -> Capture | None:
        """The page as it was when it showed the copy."""
        from rights.evidence.warc import read_warc  # Slow to import, and few visits need it.

        try:
            contents = read_warc(self._locker.read(finding, WARC, copy.evidence_id))
        except NotFound:
            return None
        return None if contents.page is None else Capture(finding.page_url, contents.page)

    def _present(self, page_url: str) -> list[Finding]:
        """Return each finding's address on this page where a crawl saw the copy live and it is still present.

        Supplied pages are skipped, because what the owner can see may be hidden from a crawler.
        """
        addresses = (finding.at(page_url) for finding in self._findings.on_page(page_url))
        return [address for address in addresses if address and address.is_present and address.provenance == "live"]


def _refined(answer: Capture, url: str, status: str, is_at_a_copys_address: bool) -> str | None:
    if status == "unreadable":
        return _TEXT_PLACEHOLDER if is_text_placeholder(answer) else None
    if is_partial_picture(answer):
        return "unreadable"
    is_replaced = status == "no_match" and is_at_a_copys_address and answer.url == url and is_photograph(answer)
    return _OTHER_PHOTOGRAPH if is_replaced else None


def _is_second_visit(earlier: UrlCheck | None, visit: PageVisit) -> bool:
    """Whether an earlier crawl found a placeholder too. A sighting in between would have cleared its check."""
    if not earlier or earlier.result != "placeholder":
        return False
    return earlier.crawl_id != visit.crawl_id and earlier.checked_at < visit.seen_at
