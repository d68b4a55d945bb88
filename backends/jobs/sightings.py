"""The records that the crawler passes to the workers: a page visit, and the media seen on the page."""

import time
import zlib
from dataclasses import dataclass, field, replace
from typing import Literal

from backends.connections import Backends
from backends.jobs.ledger import NewJob
from backends.jobs.serialization import pack, unpack
from backends.redis_store.keys import digest
from backends.web.archives import Archive
from backends.web.captures import Capture
from backends.web.cookies import CookieJar, without_cookies

DEDUPLICATION_SECONDS = 900


@dataclass(frozen=True)
class Sighting:
    """One media URL on one page, with the text around it."""

    url: str  # For embedded bytes, a short stable name such as the page's URL with a fragment.
    kind: Literal["picture", "video"] = "picture"
    alt: str = ""
    caption: str = ""
    credit: str = ""
    data: bytes | None = field(default=None, repr=False)  # Bytes embedded in the page, which need no download.
    # The page that it is a teaser for. Empty if it is shown for its own sake, and None if it has no place on the page.
    link: str | None = field(default=None, compare=False)
    offered_width: int | None = field(default=None, compare=False)  # The largest width that its `srcset` declares.
    offered_scale: float = field(default=1, compare=False)  # The largest size on offer, as a multiple of this one.
    # For a picture that is taken from a web archive: `url` is the archive's, and `original_url` is the page's own.
    archive: Archive | None = None
    original_url: str = ""


@dataclass(frozen=True)
class PageVisit:
    """One visit to a page, with the media that it showed. It is the payload of a "visit" job."""

    crawl_id: str
    page_url: str
    sightings: list[Sighting]
    page: Capture | None = None  # None when a sitemap, feed or API told of the page and it was not fetched.
    title: str = ""
    screenshot: bytes | None = field(default=None, repr=False)
    seen_at: float = field(default_factory=time.time)
    # True when `sightings` is all that the page shows, as for a page that was read whole or is gone (404, 410).
    # Only such a visit can mark a finding removed.
    complete: bool = False
    delay: float = 0  # The crawl's seconds between requests to one host.
    portfolio_of: str | None = None  # An owner's id: register these pictures instead of searching them.
    retry_for: float | None = None  # The crawl's retry window in seconds. None is the default.
    cookies: CookieJar = field(default_factory=CookieJar)  # What the page set, for the requests for its pictures.
    is_retry: bool = False  # `sightings` holds only the pictures that failed, so no finding can be marked removed.
    canonical_url: str = ""  # What the page gives as its `rel=canonical`.
    archive: str = ""  # Where an archive holds the page, if it was read there. `seen_at` is then its capture's time.
    supplied_file: str = ""  # The name of the owner's file that shows the page, if it was read from that.

    def to_bytes(self) -> bytes:
        return zlib.compress(pack(self), 1)

    @staticmethod
    def from_bytes(data: bytes) -> "PageVisit":
        return unpack(PageVisit, zlib.decompress(data))


def submit_visit(backends: Backends, visit: PageVisit) -> None:
    """Store the visit as a job, durably.

    A repeat within `DEDUPLICATION_SECONDS` is ignored, so a page that is read again after a crash is not counted
    twice.
    """
    if visit.page:
        visit = replace(visit, page=without_cookies(visit.page))
    source = "fetched" if visit.page else "listed"
    if visit.archive:
        source = f"archived {visit.seen_at}"
    name = digest(visit.crawl_id, visit.page_url, source, *(sighting.url for sighting in visit.sightings))
    backends.ledger.submit(NewJob("visit", visit.to_bytes(), visit.crawl_id, name), DEDUPLICATION_SECONDS)
