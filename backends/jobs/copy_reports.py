"""Tells a focused crawl on which pages the workers found copies. Other crawls ignore it.

The crawl's frontier takes the reports from `reports`, and deletes these keys when it closes.
"""

from backends.connections import Backends
from backends.redis_store.keys import digest, key
from backends.redis_store.scripts import Script
from backends.web.rate_limits import host_of

#   focus     hash  exists while a focused crawl is open. "owner" is whose works it is after, or empty for everybody's
#   reports   list  "<host> <page name> <credit>", not yet taken into account
#   credited  hash  each page's credit, each picture's number of pages, and the pairs that were reported
#   yields    zset  host -> its pages with a copy
REPORT_PARTS = ("focus", "reports", "credited", "yields")

# A picture earns less on each further page, so that one banner does not make a whole site look full of copies.
_REPORT = Script(
    """
local focus, reports, credited, yields = unpack(KEYS)
local owner, host, page, picture = unpack(ARGV)
local wanted = redis.call('HGET', focus, 'owner')
if (wanted ~= '' and wanted ~= owner) or redis.call('HSETNX', credited, page .. picture, 1) == 0 then return end
local credit = 1 / redis.call('HINCRBY', credited, picture, 1) ^ 2
local earlier = tonumber(redis.call('HGET', credited, page) or 0)
if earlier == 0 then redis.call('ZINCRBY', yields, 1, host) end
if credit > earlier then
  redis.call('HSET', credited, page, credit)
  redis.call('RPUSH', reports, host .. ' ' .. page .. ' ' .. (credit - earlier))
end
"""
)


def page_digest(url: str) -> str:
    """Return a 16-character digest of a page's URL."""
    return digest(url)[:16]


def report_copy(backends: Backends, crawl_id: str, owner_id: str, page_url: str, picture_url: str) -> None:
    """Tell a focused crawl that this page shows a copy. Repeating the report for one picture changes nothing."""
    keys, host = [key(f"c:{crawl_id}", part) for part in REPORT_PARTS], host_of(page_url)
    _REPORT(backends.redis, keys, [owner_id, host, page_digest(page_url), digest(host, picture_url)])
