"""A list of pages or pictures to fetch: a text file with one URL a line, or a table with a column of them."""

import csv
import io
import re
from collections.abc import Iterator

from w3lib.encoding import html_to_unicode

from backends.captures import Capture
from backends.errors import InputRefused
from crawler.harvest.documents import MAX_UNPACKED_BYTES, gunzipped
from crawler.harvest.urls import web_url
from crawler.sources.files import file_name, require_success
from crawler.sources.source import Source, SourcePage, SourceRequest

_URL = re.compile(r"https?://", re.IGNORECASE)
_HOST = re.compile(r"(?:[\w-]+\.)+[^\W\d_]{2,}(?::\d+)?(?:/\S*)?")


class UrlList(Source):
    delay = 0.0
    obeys_robots = False

    def first(self, seed: str) -> list[str]:
        return [seed]

    def request(self, cursor: str) -> SourceRequest:
        return SourceRequest(cursor)

    def parse(self, cursor: str, capture: Capture) -> SourcePage:
        require_success(cursor, capture)
        name = file_name(cursor)
        body = gunzipped(capture.body)
        if body is None:
            raise InputRefused(f"{name} is damaged, or unpacks to over {MAX_UNPACKED_BYTES >> 20} MiB. Split it.")
        text = html_to_unicode(None, body)[1]
        not_a_list = InputRefused(f"{name} is not a list of URLs. Save it as text or CSV, with one URL a line.")
        if "\0" in text or text.lstrip().startswith("<"):
            raise not_a_list
        try:
            urls = [web_url(_address_in(row)) for row in _rows(text, name)]
        except csv.Error as error:
            raise not_a_list from error
        if not any(urls):
            raise not_a_list
        # The first row may be a table's heading.
        unusable = urls[1:].count(None)
        return SourcePage(
            pages=list(dict.fromkeys(filter(None, urls))), skipped={"no_url": unusable} if unusable else {}
        )


def _rows(text: str, name: str) -> Iterator[list[str]]:
    lines = [line for line in io.StringIO(text, newline=None) if line.strip() and not line.lstrip().startswith("#")]
    heading = lines[0].strip() if lines else ""
    # URLs hold commas and semicolons, so a file is a table only if its name or its first line says so.
    is_table = ".csv" in name.lower() or "\t" in heading or not _URL.match(heading)
    delimiter = max("\t;,", key=heading.count)
    if is_table and delimiter in heading:
        return csv.reader(lines, delimiter=delimiter)
    return ([line.strip().strip('"')] for line in lines)


def _address_in(row: list[str]) -> str:
    cells = [cell.strip() for cell in row]
    if len(cells) == 1 and _HOST.fullmatch(cells[0]):
        return f"https://{cells[0]}"
    return next((cell for cell in cells if _URL.match(cell)), "")
