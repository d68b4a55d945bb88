"""Find the URLs in a list as people save one: a URL a line, or a table, with titles, headings and notes around it."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass

from backends.errors import InputRefused
from crawler.harvest.urls import kind_by_name, web_url

_DELIMITERS = "\t;,|"
_SAMPLE_LINES = 200
_SCHEME = re.compile(r"https?://", re.IGNORECASE)
_HOST = re.compile(r"(?:[\w-]+\.)+[^\W\d_]{2,}(?::\d+)?(?:/\S*)?")
_URL_HEADING = re.compile(r"(?:\w+[ _-])?(?:url|uri|link|address|loc)s?|page|(?:web ?)?site|domain", re.IGNORECASE)
_INVISIBLE = re.compile("[\u200b\u200e\u200f\u2060\ufeff\xad\x1a]")
_BULLET = re.compile(r"(?:[-*•]|\d{1,6}[.)]?)\s+")
_WRAPPED = re.compile(
    r"""=HYPERLINK\("([^"]+)".*|\[[^\]]*\]\((\S+)\)|<(\S+)>|=?["“'‘](.+?)["”'’],?|'(.+)""", re.IGNORECASE
)
_NOTE = re.compile(r"\s\s|\s[#(–—]|\s-\s|(?<=/)\s")
_PAGE_ENDING = re.compile(r"\.(?:s?html?|php|aspx?)$|^https?://[^/]+$", re.IGNORECASE)


@dataclass(frozen=True)
class ListedUrls:
    """The distinct URLs of a list, and the number of rows that had no usable URL."""

    urls: list[str]
    unusable_rows: int  # Not counting titles and headings.


def read_urls(text: str, file_name: str) -> ListedUrls:
    """Return the distinct URLs in a list or a table.

    Raises `csv.Error` for a malformed table, and `InputRefused` if the list could be read in two ways.
    """
    lines = re.split(r"\r\n?|\n", _INVISIBLE.sub("", text))
    lines = [line for line in lines if line.strip() and not _is_comment(line)]
    delimiter = _delimiter(lines, file_name)
    urls: list[str] = []
    unusable, column = 0, None
    for row in _rows(lines, delimiter) if delimiter else ([line] for line in lines):
        cells = [_unwrapped(cell) for cell in row]
        if not any(cells):
            continue
        if found := [web_url(address) for address in _addresses(cells, column)]:
            urls += filter(None, found)
            unusable += found.count(None)
        elif (heading := _url_column(cells)) is not None:
            column = heading
        elif urls or column is not None or any("://" in cell for cell in cells):
            unusable += 1
    return ListedUrls(list(dict.fromkeys(urls)), unusable)


def _is_comment(line: str) -> bool:
    """Return whether the line is a comment or a code fence. A table heading of "#" is neither."""
    return line.lstrip().startswith(("#", "```")) and not re.match(r"#[\t;,|]", line)


def _delimiter(lines: list[str], file_name: str) -> str:
    """Detect a table's delimiter, or return "" for a plain list.

    URLs contain commas and semicolons, so those alone do not make a table.
    """
    start = next((number for number, line in enumerate(lines) if _SCHEME.search(line)), len(lines))
    for number, line in enumerate(lines[:_SAMPLE_LINES]):
        for delimiter in ("", *_DELIMITERS):
            cells = [_unwrapped(cell) for cell in (line.split(delimiter) if delimiter else [line])]
            is_heading = _url_column(cells) is not None and not any(map(_SCHEME.match, cells))
            if is_heading and (number < start or len(cells) > 1):
                return delimiter
    above, rows = lines[:start][-1:], [line.strip(" ") for line in lines[start : start + _SAMPLE_LINES]]
    rows = [row for row in rows if _SCHEME.search(row)]
    # In a plain list, a line is one URL: nothing comes before it, and no quote or space is next to a delimiter.
    for delimiter in _DELIMITERS:
        mark = re.escape(delimiter)
        if any(
            re.search(rf'\t|^[^:]*{mark}\s*"?https?://|^".*"{mark}.|{mark}[ "]', row)
            for row in rows
            if delimiter in row
        ):
            return delimiter
    for delimiter in _DELIMITERS:
        has_heading = any(delimiter in line for line in above)
        if 2 * sum(delimiter in row for row in rows) > len(rows) and (has_heading or ".csv" in file_name.lower()):
            return delimiter
    for delimiter in _DELIMITERS:
        if len(rows) > 1 and all(re.search(rf"{re.escape(delimiter)}[^/=]*$", row) and row[0] != '"' for row in rows):
            raise InputRefused(
                f"In {file_name}, {delimiter!r} may end the URL or be part of it, as in {rows[0][:200]!r}. "
                f"Add a first line: 'url{delimiter}name' for a table, or 'url' for whole lines."
            )
    return ""


def _rows(lines: list[str], delimiter: str) -> Iterator[list[str]]:
    """Yield the CSV rows. A quoted cell may span lines, but a stray quote does not swallow the rows after it."""
    try:
        yield from list(csv.reader(lines, delimiter=delimiter, strict=True, skipinitialspace=True))
    except csv.Error:
        for line in lines:
            if line.count('"') % 2:
                cells = line.split(delimiter)
            else:
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            yield [cell.strip('"') for cell in cells]


def _unwrapped(cell: str) -> str:
    """Return the cell without the bullet, quotes or link syntax that an editor put around it."""
    cell = cell.strip()
    cell = cell[bullet.end() :] if (bullet := _BULLET.match(cell)) else cell
    return wrapped[wrapped.lastindex or 0].strip() if (wrapped := _WRAPPED.fullmatch(cell)) else cell


def _url_column(cells: list[str]) -> int | None:
    return next((number for number, cell in enumerate(cells) if _URL_HEADING.fullmatch(cell)), None)


def _addresses(cells: list[str], column: int | None) -> list[str]:
    """Return the URLs in the row's first cell that starts with one, or else a bare host name where a URL belongs."""
    if cell := next(filter(_SCHEME.match, cells), ""):
        return [_without_note(address) for address in re.split(r"\s(?=https?://)", cell)]
    column = column if column is not None and column < len(cells) else 0 if not any(cells[1:]) else None
    return [f"https://{cells[column]}"] if column is not None and _HOST.fullmatch(cells[column]) else []


def _without_note(address: str) -> str:
    """Remove the words after a URL, but only if the URL has clearly ended, since a file name may contain spaces."""
    first_word = address.split()[0]
    if kind_by_name(first_word) or _PAGE_ENDING.search(first_word):
        return first_word
    return address if kind_by_name(address) else _NOTE.split(address)[0]
