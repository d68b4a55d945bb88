"""Posts with pictures on Bluesky: one account's, or everybody's as Jetstream announces them.

Jetstream is read for some seconds at a time. Each such window is a cursor in the frontier, so a crawler that stops
goes on from the last event that was stored.
"""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, ClassVar
from urllib.parse import parse_qsl, unquote, urlencode, urlsplit

from backends.errors import InputRefused
from backends.web.captures import Capture
from crawler.harvest.collector import Collector, Description, MediaKind
from crawler.harvest.markup import clean_text
from crawler.sources.api import JsonSource, query_of, visits_of, with_query
from crawler.sources.source import PageMedia, SourcePage, SourceRequest, TryLater

PAGE_SIZE = 100
POSTS = "app.bsky.feed.post"
MICROSECONDS = 10**6
REWIND_SECONDS = 2  # Jetstream's advice for a replay without gaps. What comes twice is counted once.
FEED_RETENTION_SECONDS = 36 * 3600
_DID = r"did:[a-z]+:[\w.:%-]{1,500}"
_ACCOUNT = re.compile(
    rf"(?:\S*?/profile/|at://|@)?({_DID}|(?:[a-z0-9-]+\.)+[a-z][a-z0-9-]*)(?:[/?]\S*)?", re.IGNORECASE
)
_POST_URI = re.compile(rf"at://({_DID})/{re.escape(POSTS)}/([\w.:~-]{{1,512}})")
_MALFORMED = (ValueError, TypeError, LookupError, AttributeError, RecursionError, OverflowError)


class Bluesky(JsonSource):
    """The `bluesky` source. A seed is a handle, a profile's URL, or the word "jetstream"."""

    service = "Bluesky"
    delay = 0.2
    obeys_robots = False
    defaults: ClassVar[Mapping[str, str]] = {"seconds": ""}
    window_seconds = 10.0

    def first(self, seed: str) -> list[str]:
        if not re.fullmatch(r"([1-9]\d{0,8})?", self.options["seconds"]):
            raise InputRefused("The option seconds must be a whole number above 0: how long to listen to Jetstream.")
        if seed.strip().lower() == "jetstream":
            return [self._feed]
        found = _ACCOUNT.fullmatch(unquote(seed.strip()))
        if not found or found[1].lower() == "bsky.app":
            raise InputRefused(
                f"{seed[:200]!r} is not a Bluesky account. Give a handle such as name.bsky.social, the address of "
                "a profile, or the word jetstream for all new posts."
            )
        feed = f"{self._base('public.api.bsky.app')}/xrpc/app.bsky.feed.getAuthorFeed"
        return [with_query(feed, actor=found[1], filter="posts_with_media", limit=PAGE_SIZE)]

    def request(self, cursor: str) -> SourceRequest:
        if "wantedCollections" not in (query := query_of(cursor)):
            return super().request(cursor)
        # Until the first window has given a position, a crash would lose what was posted meanwhile.
        seconds = min(self.window_seconds, float(self.options["seconds"] or "inf")) if "cursor" in query else 1
        return SourceRequest(cursor.partition("#")[0], listen_seconds=seconds)

    def instead_of_reading(self, cursor: str, capture: Capture) -> SourcePage | None:
        if "wantedCollections" in (query := query_of(cursor)):
            return self._window(cursor, capture)
        if capture.status == 400:
            said = re.search(rb'"message":\s*"([^"]{1,200})', capture.body)
            reason = clean_text(said[1].decode(errors="replace")) if said else "HTTP 400"
            raise InputRefused(f"Bluesky shows no posts of {query['actor']!r} ({reason}). Check the handle.")
        return None

    def read(self, cursor: str, answer: Any, capture: Capture) -> SourcePage:
        visits, malformed = [], 0
        for item in answer["feed"]:
            try:
                if not item.get("reason", {}).get("$type", "").endswith("Repost"):
                    post = item["post"]
                    visits += self._post(post["uri"], post.get("record", {}), post.get("embed"))
            except _MALFORMED:
                malformed += 1
        cursors = [with_query(cursor, cursor=answer["cursor"])] if answer.get("cursor") else []
        return SourcePage(visits, cursors, skipped={"malformed_post": malformed} if malformed else {})

    @property
    def _feed(self) -> str:
        base = self.settings.jetstream_url or self._base("jetstream2.us-east.bsky.network")
        base = re.sub("^ws", "http", base).rstrip("/").removesuffix("/subscribe")
        return with_query(f"{base}/subscribe", wantedCollections=POSTS)

    def _base(self, host: str) -> str:
        return (self.settings.bluesky_url or f"https://{host}").rstrip("/")

    def _window(self, cursor: str, capture: Capture) -> SourcePage:
        if capture.status != 101:
            raise InputRefused(f"{urlsplit(cursor).netloc} did not answer as Jetstream does (HTTP {capture.status}).")
        carried = dict(parse_qsl(urlsplit(cursor).fragment))
        started = int(carried.get("position") or query_of(cursor).get("cursor") or 0)
        visits: list[PageMedia] = []
        times, malformed = [], 0
        for line in capture.body.splitlines():
            try:
                event = json.loads(line)
                times.append(int(event["time_us"]))
                commit = event.get("commit") or {}
                if commit.get("collection") == POSTS and (record := commit.get("record")):
                    posts = self._post(f"at://{event['did']}/{POSTS}/{commit['rkey']}", record, record.get("embed"))
                    visits += [replace(post, bookmark=with_query(self._feed, cursor=times[-1])) for post in posts]
            except _MALFORMED:
                malformed += 1
        if malformed and not times:
            raise TryLater("Jetstream sent only messages that cannot be read.")
        skipped = {"malformed_event": malformed} if malformed else {}
        if (
            started
            and capture.fetched_at - started / MICROSECONDS > FEED_RETENTION_SECONDS
            and min(times, default=0) > started
        ):
            skipped["gap in the feed, which keeps only 36 hours"] = 1
        position = max([started, *times]) or round(capture.fetched_at * MICROSECONDS)
        listened = float(carried.get("listened", 0)) + self.request(cursor).listen_seconds
        following = with_query(self._feed, cursor=position - REWIND_SECONDS * MICROSECONDS)
        following += f"#{urlencode({'position': position, 'listened': listened})}"
        cursors = [following] if listened < float(self.options["seconds"] or "inf") else []
        bookmark = with_query(self._feed, cursor=position)
        return SourcePage(visits, cursors, skipped=skipped, feed=self._feed, bookmark=bookmark)

    def _post(self, uri: str, record: Any, embed: Any) -> list[PageMedia]:
        """Return a post's media. Its URL uses the author's DID, since handles change and Jetstream omits them."""
        if not (found := _POST_URI.fullmatch(uri)):
            raise ValueError("not the address of a post")
        did, text = found[1], clean_text(record.get("text"))
        page = Collector(f"{self._base('bsky.app')}/profile/{did}/post/{found[2]}")
        for media, alt, kind in _media_in(embed or {}):
            if isinstance(media, dict):  # A record holds a blob, where a feed gives its URL.
                blob = media["ref"]["$link"] if "ref" in media else media["cid"]
                media = f"{self._base('cdn.bsky.app')}/img/feed_fullsize/plain/{did}/{blob}@jpeg"
            page.add(media, Description(clean_text(alt), text), kind)
        return visits_of([(page, text)])


def _media_in(embed: Any) -> Iterator[tuple[Any, str | None, MediaKind]]:
    """Yield each URL or blob with its alt text and kind. The pictures of a quoted post are left out."""
    media = embed.get("media")
    if isinstance(media, dict):
        yield from _media_in(media)
    for item in embed.get("images") or embed.get("items") or (media if isinstance(media, list) else ()):
        if picture := item.get("fullsize") or item.get("image"):
            yield picture, item.get("alt"), "picture"
    if thumbnail := (embed.get("external") or {}).get("thumb"):
        yield thumbnail, embed["external"].get("title"), "picture"
    if playlist := embed.get("playlist"):
        yield playlist, embed.get("alt"), "video"
