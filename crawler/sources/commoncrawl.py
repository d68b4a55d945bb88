"""A site's pages and pictures as Common Crawl holds them, found through the index of each of its crawls.

A cursor's fragment carries what the next step needs: the query, the number of index pages, or the record's byte range.
"""

import json
import re
from collections.abc import Mapping
from functools import partial
from typing import ClassVar
from urllib.parse import parse_qsl, urlencode, urlsplit

from backends.errors import InputRefused
from backends.web import archives
from backends.web.captures import Capture
from crawler.harvest.compression import unpack_gzip
from crawler.sources.api import query_of, with_query
from crawler.sources.archives import PAGE_TYPES, ArchiveSource, archived_page
from crawler.sources.files import MAX_READ_BYTES
from crawler.sources.source import SourcePage, SourceRequest, TryLater
from crawler.sources.warc_records import captures_in


class CommonCrawl(ArchiveSource):
    """The `commoncrawl` source. A seed is a domain or a URL prefix."""

    delay = archives.DELAYS["commoncrawl"]
    defaults: ClassVar[Mapping[str, str]] = {"crawls": "1", "pictures": "commoncrawl"}

    def first(self, seed: str) -> list[str]:
        self.chosen("pictures", "commoncrawl", "wayback")
        if not re.fullmatch(r"[1-9]\d{0,2}|CC-MAIN-[\d-]+", self.options["crawls"]):
            raise InputRefused("The option crawls must be a number of crawls, or one's id, such as CC-MAIN-2024-10.")
        return [f"{self._index_base}/collinfo.json#{urlencode(self.index_query(seed))}"]

    def request(self, cursor: str) -> SourceRequest:
        return SourceRequest(cursor.partition("#")[0], archives.range_headers(cursor))

    def parse(self, cursor: str, capture: Capture) -> SourcePage:
        carried, query = dict(parse_qsl(urlsplit(cursor).fragment)), query_of(cursor)
        if query and capture.status == 404 and b"no captures" in capture.body[:1000].lower():
            return self._next_page(cursor, carried, {}) if "page" in query else self._pages(cursor, 0)
        if capture.status not in (200, 206):
            raise InputRefused(f"Common Crawl answered HTTP {capture.status} for {urlsplit(cursor).path[:200]}.")
        if "bytes" in carried:
            return self._record(cursor, carried["index"], capture)
        try:
            if "showNumPages" in query:
                return self._pages(cursor, int(json.loads(capture.body)["pages"]))
            if "page" in query:
                return self._listed(cursor, carried, capture)
            return self._indexes(carried, capture)
        except (ValueError, TypeError, LookupError, RecursionError, OverflowError) as error:
            raise TryLater("Common Crawl's index sent an answer that cannot be read.") from error

    @property
    def _index_base(self) -> str:
        return archives.commoncrawl_base(self.settings, "index")

    def _indexes(self, query: dict[str, str], capture: Capture) -> SourcePage:
        # Only the last part of each index's address is taken, so that the answer cannot send the crawl elsewhere.
        names = {crawl["id"]: str(crawl["cdx-api"]).rpartition("/")[2] for crawl in json.loads(capture.body)}
        wanted = self.options["crawls"]
        chosen = list(names)[: int(wanted)] if wanted.isdecimal() else [each for each in names if each == wanted]
        if not chosen:
            raise InputRefused(f"Common Crawl lists no crawl{'' if wanted.isdecimal() else f' {wanted}'}.")
        urls = (f"{self._index_base}/{names[each]}" for each in chosen)
        return SourcePage(cursors=[with_query(url, **query, showNumPages="true") for url in urls])

    def _pages(self, cursor: str, count: int) -> SourcePage:
        if count < 1:
            crawl = urlsplit(cursor).path.rpartition("/")[2].removesuffix("-index")
            raise InputRefused(f"{crawl} holds no pages of {query_of(cursor)['url']}, so none was searched.")
        return SourcePage(cursors=[f"{with_query(cursor, showNumPages=None, page=0)}#pages={count}"])

    def _listed(self, cursor: str, carried: dict[str, str], capture: Capture) -> SourcePage:
        if not capture.body.strip():
            raise ValueError("an empty answer")
        entries = sorted(archives.index_entries(self.settings, capture.body), key=lambda entry: entry.timestamp)
        index = urlencode({"index": urlsplit(cursor).path.rpartition("/")[2]})
        latest = {entry.url: f"{entry.location}&{index}" for entry in entries if entry.media_type in PAGE_TYPES}
        return self._next_page(cursor, carried, {record: url for url, record in latest.items()})

    def _next_page(self, cursor: str, carried: dict[str, str], records: dict[str, str]) -> SourcePage:
        following, count = int(query_of(cursor)["page"]) + 1, int(carried["pages"])
        # A page of the index is a block of all URLs in order, and may hold none of this site's.
        if count == 1 and not records:
            return self._pages(cursor, 0)
        cursors = [f"{with_query(cursor, page=following)}#pages={count}"] if following < count else []
        return SourcePage(cursors=cursors, page_cursors=records)

    def _record(self, cursor: str, index: str, capture: Capture) -> SourcePage:
        record, fault = unpack_gzip(archives.record_bytes(cursor, capture), MAX_READ_BYTES)
        if fault == "too_large":
            return SourcePage(skipped={"oversized_record": 1})
        if fault or not (pages := captures_in(record)):
            raise TryLater("Common Crawl sent a record that is damaged or cut short.")
        location, timestamp = cursor.rpartition("&index=")[0], archives.format_timestamp(pages[0].fetched_at)
        if self.options["pictures"] == "wayback":
            return archived_page(pages[0], location, "wayback", partial(archives.replay_url, self.settings, timestamp))
        look_up = partial(archives.lookup_url, f"{self._index_base}/{index}", timestamp)
        return archived_page(pages[0], location, "commoncrawl", look_up)
