"""A site's pages and pictures as the Internet Archive's Wayback Machine holds them, found through its CDX index."""

import json
import re
from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar
from urllib.parse import quote, urlencode

from backends.errors import InputRefused
from backends.web.archives import DELAYS, format_timestamp, replay_url, unwrap_wayback_capture, wayback_base
from backends.web.captures import Capture
from crawler.harvest.urls import web_url
from crawler.sources.api import query_of
from crawler.sources.archives import PAGE_TYPES, ArchiveSource, archived_page
from crawler.sources.source import SourcePage, SourceRequest, TryLater

ROWS_PER_REQUEST = 2000
_INDEX = "/cdx/search/cdx?"


class Wayback(ArchiveSource):
    """The `wayback` source. A seed is a domain or a URL prefix."""

    delay = DELAYS["wayback"]
    index_delay = 2.5  # The index allows 30 calls a minute.
    defaults: ClassVar[Mapping[str, str]] = {"from": "", "to": "", "captures": "yearly"}

    def first(self, seed: str) -> list[str]:
        self.chosen("captures", "yearly", "latest")
        query = [*self.index_query(seed).items(), ("filter", "statuscode:200")]
        query.append(("filter", f"mimetype:({'|'.join(PAGE_TYPES).replace('+', '.')})"))
        for name in ("from", "to"):
            if not re.fullmatch(r"((19|20)\d\d(-?(0[1-9]|1[0-2])(-?[0-3]\d)?)?)?", self.options[name]):
                raise InputRefused(f"The option {name} must be a year, month or day, such as 2019 or 2019-06-30.")
            query += [(name, self.options[name].replace("-", ""))] if self.options[name] else []
        query += [("collapse", "digest"), ("limit", str(ROWS_PER_REQUEST)), ("showResumeKey", "true")]
        return [wayback_base(self.settings) + _INDEX + urlencode(query)]

    def request(self, cursor: str) -> SourceRequest:
        return SourceRequest(cursor)

    def parse(self, cursor: str, capture: Capture) -> SourcePage:
        if capture.status >= 400 and re.search(rb"AccessControlException|[Bb]locked ?Site", capture.body[:20_000]):
            raise InputRefused("The Wayback Machine excludes this site from its archive. Crawl its pages instead.")
        if cursor.startswith(wayback_base(self.settings) + _INDEX):
            return self._listed(cursor, capture)
        if capture.status != 200 or not (page := unwrap_wayback_capture(capture)):
            raise InputRefused(f"The Wayback Machine lists this capture but does not serve it (HTTP {capture.status}).")
        read = archived_page(
            page, capture.url, "wayback", partial(replay_url, self.settings, format_timestamp(page.fetched_at))
        )
        if not (read.visits or capture.header("Memento-Datetime")):
            raise TryLater("The Wayback Machine answered with a page of its own instead of the capture.")
        return read

    def _listed(self, cursor: str, capture: Capture) -> SourcePage:
        if capture.status != 200:
            raise InputRefused(f"The Wayback Machine's index answered HTTP {capture.status}.")
        try:
            captures, resume_key = self._captures_in(json.loads(capture.body))
        except (ValueError, TypeError, LookupError, RecursionError) as error:
            raise TryLater("The Wayback Machine's index sent an answer that cannot be read.") from error
        listing, _, earlier_key = cursor.partition("&resumeKey=")
        if not (captures or resume_key or earlier_key):
            raise InputRefused(
                f"The Wayback Machine holds no pages of {query_of(cursor)['url']}, so none was searched."
            )
        # The index gives its key either percent-encoded already, or as plain text.
        following = f"{listing}&resumeKey={quote(resume_key, safe='%+' if '%' in resume_key else '')}"
        return SourcePage(cursors=[following] if resume_key else [], page_cursors=captures, wait=self.index_delay)

    def _captures_in(self, answer: Any) -> tuple[dict[str, str], str]:
        """Return a map from each replay URL to its page's URL, and the index's resume key, or "" at the end."""
        if not isinstance(answer, list):
            raise TypeError("not a list of rows")
        names, *rows = answer or [[]]
        resume_key = ""
        if len(rows) >= 2 and rows[-2] == []:
            rows, resume_key = rows[:-2], str(rows[-1][0])
        latest: dict[tuple[str, str], tuple[str, str]] = {}
        for row in (dict(zip(names, row, strict=True)) for row in rows if row):
            url, timestamp = web_url(row["original"]), row["timestamp"]
            if (
                url
                and re.fullmatch(r"\d{14}", timestamp)
                and row["statuscode"] == "200"
                and row["mimetype"] in PAGE_TYPES
            ):
                period = row["urlkey"], timestamp[:4] if self.options["captures"] == "yearly" else ""
                latest[period] = max(latest.get(period, ("", "")), (timestamp, url))
        return {replay_url(self.settings, timestamp, url): url for timestamp, url in latest.values()}, resume_key
