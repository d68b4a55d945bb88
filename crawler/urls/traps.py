"""Detects crawler traps, such as calendars, which generate URLs without end.

A trap shows no new pictures. A link is skipped when it is several hops from the last page with a new
picture, and a long run of pages with URLs of its shape has shown no new picture either.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from urllib.parse import urlsplit

from backends.connections import Backends
from backends.redis_store.keys import digest
from backends.redis_store.scripts import Script
from crawler.scheduling.frontier import FrontierEntry, crawl_key

NEAR_HOPS = 3
MAX_BARREN_PAGES, MAX_BARREN_CALENDAR_PAGES = 200, 40  # Pages of one shape in a row with no new picture.
_MAX_URL_LENGTH, _MAX_SEGMENTS, _MAX_REPEATS = 2000, 24, 3
_CALENDAR = re.compile(
    r"[ck]alend|[?&][\w-]*(?:date|day|week|month|year)=|\b(?:19|2\d)\d\d[-/]\d\d?(?:[-/]\d\d?)?(?:/|\.\w+)?$",
    re.IGNORECASE,
)
_HAS_DIGIT = re.compile(r"\d")

# A picture stays new to the page that showed it first, so that fetching a page again gives the same answer.
_OBSERVE = Script(
    """
if redis.call('EXISTS', KEYS[3]) == 0 then return 0 end
for n = 4, #ARGV do
  if redis.call('HSETNX', KEYS[1], ARGV[n], ARGV[1]) == 1 or redis.call('HGET', KEYS[1], ARGV[n]) == ARGV[1] then
    redis.call('HDEL', KEYS[2], ARGV[2], ARGV[3])
    return 1
  end
end
redis.call('HINCRBY', KEYS[2], ARGV[2], 1)
return 0
"""
)


def is_runaway(url: str) -> bool:
    """Return whether a URL looks like the product of a link that appends to itself: /a/b/a/b/a/b/a/b."""
    parts = urlsplit(url)
    segments = [segment for segment in parts.path.split("/") if segment]
    # Short segments repeat by chance in paths such as /0/0/0/0.
    repeats = Counter([*(segment for segment in segments if not segment.isdigit()), *parts.query.split("&")])
    return len(url) > _MAX_URL_LENGTH or len(segments) > _MAX_SEGMENTS or max(repeats.values()) > _MAX_REPEATS


def url_shape(url: str) -> str:
    """Return a digest of the URL's *shape*: its host, section, number of segments and parameter names.

    The URLs of one page template share a shape.
    """
    parts = urlsplit(url)
    first, *rest = parts.path.strip("/").split("/")
    section = first if (rest or parts.query) and not _HAS_DIGIT.search(first) else "*"
    names = sorted({pair.partition("=")[0] for pair in parts.query.split("&") if "=" in pair})
    return digest(parts.netloc, section, str(len(rest)), *names)


class TrapDetector:
    """Tracks the pictures that one crawl has seen, and how many pages of each shape have shown no new one."""

    def __init__(self, backends: Backends, crawl_id: str) -> None:
        self._redis = backends.redis
        self._pictures, self._barren, self._entries = (
            crawl_key(crawl_id, part) for part in ("pictures", "barren", "entries")
        )

    def observe(self, page: FrontierEntry, picture_urls: Iterable[str]) -> bool:
        """Record a page's pictures, and return whether any is new.

        If so, the counts for the page's shape and its parent's shape are reset.
        """
        names = [digest(page.url), url_shape(page.url), page.parent_shape, *map(digest, picture_urls)]
        return bool(_OBSERVE(self._redis, [self._pictures, self._barren, self._entries], names[:1000]))

    def among(self, urls: Sequence[str], barren_hops: int) -> set[str]:
        """Return the URLs that look like traps. `barren_hops` is the number of links followed since a new picture."""
        trapped = set(filter(is_runaway, urls))
        if barren_hops > NEAR_HOPS and urls:
            runs = self._redis.hmget(self._barren, [url_shape(url) for url in urls])
            for url, run in zip(urls, runs, strict=True):
                if int(run or 0) >= (MAX_BARREN_CALENDAR_PAGES if _CALENDAR.search(url) else MAX_BARREN_PAGES):
                    trapped.add(url)
        return trapped

    def delete(self) -> None:
        self._redis.unlink(self._pictures, self._barren)
