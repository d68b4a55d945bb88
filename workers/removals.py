"""Decides when a copy is gone from its page. Anything short of seeing that for certain is not a removal."""

from collections.abc import Mapping, Sequence
from typing import cast

from backends.clock import DAY
from backends.connections import Backends
from backends.keys import key
from backends.ledger import Outcome
from backends.sightings import PageVisit
from rights.findings import Finding, Findings
from workers.batches import Batch

_ANSWERED = ("matched", "no_match", "featureless", "not_found")
# A URL that ended so may be the same copy at a new address.
_UNSEEN = (
    "unknown_host",
    "connection_failed",
    "timed_out",
    "http_error",
    "rate_limited",
    "robots_unreachable",
    "cancelled",
)


def seen_in(visit: PageVisit) -> str:
    """How a visit sees a page. Missing a copy says nothing unless the visit looked the way that found it."""
    if visit.screenshot:
        return "browser"
    return "markup" if visit.complete else "elsewhere"


def is_gone(image_url: str, found_in: str, visit: PageVisit, statuses: Mapping[str, str]) -> bool:
    """Whether a copy that this visit did not match has been taken down. `statuses` is how the visit's URLs ended."""
    if visit.page and visit.page.status in (404, 410):
        return True
    if statuses.get(image_url, "no_match") not in _ANSWERED or any(status in _UNSEEN for status in statuses.values()):
        return False
    return image_url in statuses or found_in == "markup" or found_in == seen_in(visit) == "browser"


class Removals:
    def __init__(self, backends: Backends) -> None:
        self._redis = backends.redis
        self._findings = Findings(backends)

    def could_follow(self, visit: PageVisit) -> bool:
        return visit.complete and bool(self._present(visit))

    def note(self, batch: Batch, outcomes: Sequence[Outcome]) -> None:
        """Call after recording the outcomes' findings. The last of a page's URLs to end settles the page."""
        if not (batch.audited_urls and outcomes):
            return
        audit = key(f"audit:{batch.lineage}")
        pipeline = self._redis.pipeline(transaction=False)
        pipeline.hset(audit, mapping={outcome.url: outcome.status for outcome in outcomes})
        pipeline.expire(audit, DAY)
        pipeline.hlen(audit)
        if pipeline.execute()[-1] >= batch.audited_urls:
            self.settle(PageVisit.from_bytes(batch.visit), cast(dict[str, str], self._redis.hgetall(audit)))

    def settle(self, visit: PageVisit, statuses: Mapping[str, str]) -> None:
        for finding in self._present(visit):
            was_seen = finding.last_seen >= visit.seen_at
            gone = [
                copy.image_url
                for copy in finding.copies
                if copy.crawl_id != visit.crawl_id
                # Two crawls may be on the page at once, and the other may have been the last to record this copy.
                and not (was_seen and statuses.get(copy.image_url) == "matched")
                and is_gone(copy.image_url, copy.match.get("seen_in", ""), visit, statuses)
            ]
            if gone:
                self._findings.mark_removed(finding.id, visit.seen_at, gone)

    def _present(self, visit: PageVisit) -> list[Finding]:
        return [finding for finding in self._findings.on_page(visit.page_url) if finding.is_present]
