"""Findings by page, across owners, and when each page is due for another look.

These keys lie outside the owners' hash tags. They are written before the finding, so a crash can leave a pointer to
nothing, which readers skip, but never a finding that nothing points to.
"""

import random
from itertools import islice

from backends.clock import DAY
from backends.connections import Backends
from backends.keys import digest, key
from backends.scripts import Script
from rights.findings.model import Finding
from rights.texts import encodable
from rights.transactions import TextRedis, owner_key, read_records

WATCH_REMOVED_DAYS = 90
_SCHEDULE = key("revisits", "due")
_CLAIM_SECONDS = 600

_CLAIM = Script("""
local pages = redis.call('ZRANGEBYSCORE', KEYS[1], '-inf', ARGV[1], 'LIMIT', 0, ARGV[2])
for _, page in ipairs(pages) do redis.call('ZADD', KEYS[1], ARGV[3], page) end
return pages
""")
# Leaves a page alone if a finding was recorded on it since the claim.
_SETTLE = Script("""
if tonumber(redis.call('ZSCORE', KEYS[1], ARGV[1])) ~= tonumber(ARGV[2]) then return 0 end
if ARGV[3] == '' then return redis.call('ZREM', KEYS[1], ARGV[1]) end
return redis.call('ZADD', KEYS[1], ARGV[3], ARGV[1])
""")


def _pointers(page_url: str) -> str:
    return key(f"page:{digest(encodable(page_url))}", "findings")


class PageIndex:
    def __init__(self, backends: Backends) -> None:
        self._backends = backends
        self._redis: TextRedis = backends.redis
        self._interval = backends.settings.revisit_days * DAY
        # After a notice, the owner is waiting to hear that the copy is gone.
        self._short_interval = min(DAY, self._interval)

    def watch(self, finding: Finding) -> None:
        pipeline = self._redis.pipeline(transaction=False)
        pipeline.zadd(_SCHEDULE, {finding.page_url: finding.last_seen + self._short_interval})
        pipeline.sadd(_pointers(finding.page_url), finding.id)
        pipeline.execute()

    def findings(self, page_url: str) -> list[Finding]:
        ids = sorted(self._redis.smembers(_pointers(page_url)))
        return [Finding.model_validate_json(stored) for stored in read_records(self._backends, "findings", ids)]

    def forget(self, findings: list[Finding]) -> None:
        pipeline = self._redis.pipeline(transaction=False)
        for finding in findings:
            pipeline.srem(_pointers(finding.page_url), finding.id)
            pipeline.scard(_pointers(finding.page_url))
        left = pipeline.execute()[1::2]
        if deserted := [finding.page_url for finding, count in zip(findings, left, strict=True) if not count]:
            self._redis.zrem(_SCHEDULE, *deserted)

    def forget_owner(self, owner_id: str) -> None:
        records = self._redis.hscan_iter(owner_key(owner_id, "findings"), count=1000)
        while batch := list(islice(records, 1000)):
            self.forget([Finding.model_validate_json(stored) for _, stored in batch])

    def take_due(self, now: float, limit: int) -> list[str]:
        """Pages to fetch again. Each comes due anew after its interval, so a failed fetch needs no bookkeeping."""
        claim = now + _CLAIM_SECONDS + random.random()
        due: list[str] = []
        while len(due) < limit and (pages := _CLAIM(self._redis, [_SCHEDULE], [now, limit - len(due), claim])):
            for page_url in pages:
                findings = self.findings(page_url)
                waits = [(finding, wait) for finding in findings if (wait := self._wait(finding, now))]
                following = min((finding.last_seen + wait for finding, wait in waits), default=None)
                if following is not None and following <= now:
                    due.append(page_url)
                    following = now + min(wait for _, wait in waits)
                _SETTLE(self._redis, [_SCHEDULE], [page_url, claim, following or ""])
        return due

    def _wait(self, finding: Finding, now: float) -> float | None:
        """Seconds between looks at a finding, or None if it is closed."""
        if finding.state == "dismissed" or finding.verdict == "own_site":
            return None
        if finding.removed_at is not None:
            return self._interval if now < finding.removed_at + WATCH_REMOVED_DAYS * DAY else None
        return self._short_interval if finding.state == "notice_sent" else self._interval
