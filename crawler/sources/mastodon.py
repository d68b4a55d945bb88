"""The public posts with media on a Mastodon server: all of its own, a hashtag's or an account's."""

import re
from datetime import datetime
from typing import Any
from urllib.parse import quote, unquote, urljoin, urlsplit

from backends.errors import InputRefused
from backends.web.captures import Capture
from crawler.harvest.collector import Collector, Description
from crawler.harvest.markup import clean_text, plain_text
from crawler.sources.api import JsonSource, query_of, same_site_collector, split_seed_url, visits_of, with_query
from crawler.sources.source import SourcePage

PAGE_SIZE = 40
RATE_WINDOW_SECONDS = 300
_ADVICE = "Give an account as the seed, such as /@name."
_LOOKUP = "/api/v1/accounts/lookup"


class Mastodon(JsonSource):
    """The `mastodon` source. A seed is the URL of a server, a hashtag or an account."""

    service = "Mastodon"
    obeys_robots = False

    def first(self, seed: str) -> list[str]:
        server = split_seed_url(seed)
        root = f"{server.scheme}://{server.netloc}"
        if account := re.match(r"/(?:@|users/)([^/]+)", server.path):
            return [with_query(root + _LOOKUP, acct=unquote(account[1]))]
        tag = re.match(r"/tags/([^/]+)", server.path)
        timeline = f"{root}/api/v1/timelines/{f'tag/{tag[1]}' if tag else 'public'}"
        return [with_query(timeline, local="true", only_media="true", limit=PAGE_SIZE)]

    def instead_of_reading(self, cursor: str, capture: Capture) -> SourcePage | None:
        host = urlsplit(cursor).netloc
        # Mastodon's way of saying that a request needs a user who is signed in.
        if capture.status == 422:
            raise InputRefused(f"{host} shows this feed only to users who sign in (HTTP 422). {_ADVICE}")
        if capture.status in (404, 410) and (account := query_of(cursor).get("acct")):
            raise InputRefused(f"{host} knows no Mastodon account {account!r} (HTTP {capture.status}). Check the seed.")
        return None

    def read(self, cursor: str, answer: Any, capture: Capture) -> SourcePage:
        wait = _seconds_until_allowed(capture)
        if urlsplit(cursor).path == _LOOKUP:
            posts = urljoin(cursor, f"/api/v1/accounts/{quote(answer['id'], safe='')}/statuses")
            following = with_query(posts, only_media="true", exclude_reblogs="true", limit=PAGE_SIZE)
            return SourcePage(cursors=[following], wait=wait)
        query = query_of(cursor)
        if "/timelines/" in cursor and "max_id" not in query:
            # A feed that is switched off answers with an empty list. Any post at all shows that it is on.
            if answer == [] and "only_media" in query:
                return SourcePage(cursors=[with_query(cursor, only_media=None, limit=1)], wait=wait)
            if answer == []:
                raise InputRefused(
                    f"{urlsplit(cursor).netloc} lists no posts here: the feed is switched off, or empty. {_ADVICE}"
                )
            if "only_media" not in query:
                return SourcePage(wait=wait)
        visits = visits_of([_post(status, capture) for status in answer])
        # Only the id is taken from the Link header, so that the server cannot send the crawl elsewhere.
        link = re.search(r'<([^<>]+)>;\s*rel="next"', capture.header("Link") or "")
        oldest = (query_of(link[1]).get("max_id") if link else None) or (answer[-1]["id"] if answer else None)
        return SourcePage(visits, [with_query(cursor, max_id=oldest)] if oldest else [], wait=wait)


def _post(status: Any, capture: Capture) -> tuple[Collector, str]:
    author = status["account"]["acct"]
    page = same_site_collector(capture, status.get("url"), f"/@{author}/{status['id']}")
    text = plain_text(status.get("content") or "")
    for media in status.get("media_attachments") or []:
        if media.get("type") in ("image", "video", "gifv"):
            description = Description(clean_text(media.get("description")), text)
            reference = media.get("url") or media.get("remote_url") or ""
            page.add(reference, description, "picture" if media["type"] == "image" else "video")
    return page, f"@{author}: {text}"


def _seconds_until_allowed(capture: Capture) -> float:
    if capture.header("X-RateLimit-Remaining") != "0":
        return 0
    try:
        reset = datetime.fromisoformat(capture.header("X-RateLimit-Reset") or "").timestamp()
    except ValueError:
        return RATE_WINDOW_SECONDS
    return min(max(reset - capture.fetched_at, 0), RATE_WINDOW_SECONDS)
