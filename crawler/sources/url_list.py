"""A list of pages or pictures to fetch: a text file with one URL a line, or a table with a column of them."""

import csv
import re

from w3lib.encoding import html_to_unicode

from backends.errors import InputRefused
from backends.web.captures import Capture
from crawler.harvest.compression import unpack_gzip
from crawler.harvest.documents import MAX_UNPACKED_BYTES
from crawler.sources.files import file_name, require_success
from crawler.sources.source import Source, SourcePage, SourceRequest
from crawler.sources.url_tables import read_urls


class UrlList(Source):
    """The `urls` source. A seed is the URL of a list, whose entries are then crawled as seeds."""

    delay = 0.0
    obeys_robots = False

    def first(self, seed: str) -> list[str]:
        return [seed]

    def request(self, cursor: str) -> SourceRequest:
        return SourceRequest(cursor)

    def parse(self, cursor: str, capture: Capture) -> SourcePage:
        require_success(cursor, capture)
        name = file_name(cursor)
        body, fault = unpack_gzip(capture.body, MAX_UNPACKED_BYTES)
        if fault == "too_large":
            raise InputRefused(f"{name} unpacks to over {MAX_UNPACKED_BYTES >> 20} MiB. Split it.")
        if fault:
            raise InputRefused(f"{name} is damaged or cut off. Download or compress it again.")
        text = html_to_unicode(None, body)[1]
        not_a_list = InputRefused(f"{name} is not a list of URLs. Save it as text or CSV, with one URL a line.")
        if "\0" in text:
            raise InputRefused(f"{name} is not plain text: it holds NUL bytes. Save it as text or CSV, in UTF-8.")
        if re.match(r"\s*<(?!https?:)", text):
            raise not_a_list
        try:
            listed = read_urls(text, name)
        except csv.Error as error:
            raise not_a_list from error
        if not listed.urls:
            raise InputRefused(f"{name} is empty, or has no line or cell that starts with http:// or https://.")
        return SourcePage(pages=listed.urls, skipped={"no_url": listed.unusable_rows} if listed.unusable_rows else {})
