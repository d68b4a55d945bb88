"""Leads from a list: pasted URLs, or a CSV or XLSX file that another service exported.

Every service names its columns differently, so a heading is judged by its words and a cell by what it holds.
"""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Literal
from urllib.parse import urlsplit

from backends.errors import InputRefused
from copyhound.discovery.lead_lists_links import cell_links, without_redirector
from crawler.harvest.urls import kind_by_name, web_url
from crawler.sources.url_tables import read_urls
from crawler.urls.normalization import normalise_page_url
from rights.discovery.model import NewLead
from rights.tables.cells import clean_cell
from rights.tables.encodings import decode_text
from rights.tables.grids import Grid, grids, is_workbook, unread_parts
from rights.tables.reader import refuse_if_too_large, refuse_if_too_many

PROVIDER = "list"
_HEADER_SEARCH_ROWS = 50
_MAX_ROWS_LISTED = 5

# What a column holds. "link" is an address of any kind, and "unrelated" is the owner's original or the service's own.
Role = Literal["page", "link", "picture", "site", "unrelated", "unknown"]
_HEADING_WORDS: dict[Role, str] = {
    "unrelated": "original your my own thumbnail thumb preview screenshot case report dashboard reference query target "
    "license licence",
    "page": "page pages webpage backlink backlinks referrer referer referring seite fundstelle pagina página",
    "picture": "image images img picture photo media file bild imagen immagine",
    "site": "domain host hostname site website webseite",
    "link": "url urls uri link links address found location source match infringing infringement lien enlace",
}
_RANKS: dict[Role, int] = {"page": 0, "link": 1, "unknown": 2, "site": 2, "picture": 3}
_PICTURE_RANK, _SITE_RANK = 3, 4
_URL = re.compile(r"""(?<![^\s,;|"'(<\[“‘])https?://(?:(?![,;|]\s*"?https?://|\]\()[^\s"<>“”])+""", re.IGNORECASE)
_BARE_ADDRESS = re.compile(r"(?:[\w-]{1,63}\.){1,10}[^\W\d_]{2,63}(?::\d+)?(?:/\S*)?")
_SENTENCE = re.compile(r"""[^\t;|"]*?[^\W\d_]:? [(<]?https?://""", re.IGNORECASE)
_WORK_ID = re.compile(r"wrk_[a-z2-7]{20}")
_NOT_A_LIST = re.compile(r"\s*(?:<(?!https?:)[!?a-z]|%PDF|\{\\rtf|\[?\s*\{\s*\")", re.IGNORECASE)


@dataclass(frozen=True)
class ParsedLeads:
    """The leads that were read from a file, with notes on what could not be read."""

    leads: list[NewLead]
    notes: list[str] = field(default_factory=list)  # Sentences for the owner, such as what was not read.
    unreadable: int = 0  # Lines or rows.


def read_lead_list(data: bytes, file_name: str) -> ParsedLeads:
    """Return one lead for each distinct address, in the list's order. Raises `InputRefused` if there is none."""
    refuse_if_too_large(data, file_name)
    if is_workbook(data):
        tables = [_Table(grid) for grid in grids(data, file_name, None)]
        parsed = _read_tables(tables, cell_links(data), unread_parts(data))
    else:
        text = _decoded(data, file_name)
        if _NOT_A_LIST.match(text[:1000]):
            raise InputRefused(f"{file_name} is not a list of URLs. Save it as CSV or XLSX, or with one URL a line.")
        refuse_if_too_many(text.count("\n") - 1, file_name, "lines")
        table = max(map(_Table, grids(text.encode(), file_name, "utf-8")), key=lambda table: table.quality)
        parsed = _read_tables([table], {}, []) if table.has_columns() else _read_lines(text, file_name)
    if not parsed.leads:
        advice = "Give one URL a line, or a table with a column such as 'Page URL'."
        raise InputRefused(" ".join([f"{file_name} holds no web address to check.", advice, *parsed.notes]))
    leads: dict[tuple[str, str | None], NewLead] = {}
    for lead in parsed.leads:
        leads.setdefault((lead.url, lead.work_id), lead)
    refuse_if_too_many(len(leads), file_name, "addresses")
    return ParsedLeads(list(leads.values()), parsed.notes, parsed.unreadable)


def _decoded(data: bytes, file_name: str) -> str:
    """Decode the file.

    An unknown code page is an error only if a URL has non-ASCII letters, since nothing else in the file is used.
    """
    try:
        return decode_text(data, file_name)
    except InputRefused:
        if b"\0" in data or re.search(rb"://[^\s,;|\x80-\xff]{0,8192}+[\x80-\xff]", data):
            raise
        return data.decode("ascii", "replace")


class _Table:
    """A grid and its header row, which is the row above the first address with the most known headings."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.header_number = 0
        self.headings: list[str] = []
        self.roles: list[Role] = []
        self.quality = (0, 0)
        with suppress(InputRefused):  # Quotes make no sense under the wrong separator.
            for number, cells in islice(self._filled_rows(), _HEADER_SEARCH_ROWS):
                if any("://" in cell for cell in cells):
                    if self.quality[1] > 1:
                        break
                    continue
                roles = list(map(_role, cells))
                quality = (sum(role != "unknown" for role in roles), len(cells))
                if quality[0] and quality > self.quality and not any(map(_BARE_ADDRESS.fullmatch, cells)):
                    self.header_number, self.headings, self.roles, self.quality = number, cells, roles, quality

    def has_columns(self) -> bool:
        """Return whether this is a table. A plain list is not, even under a title that contains a comma."""
        if len(self.roles) < 2:
            return False
        widths = [len(cells) for _, cells in islice(self.rows(), _HEADER_SEARCH_ROWS)]
        return 2 * sum(width > 1 for width in widths) >= len(widths)

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Yield every row except the header and its repeats. A row above the header must start with an address."""
        for number, cells in self._filled_rows():
            if cells != self.headings and (number > self.header_number or _URL.match(cells[0])):
                yield number, cells

    def _filled_rows(self) -> Iterator[tuple[int, list[str]]]:
        for number, raw in self.grid.rows():
            cells = [clean_cell(cell) for cell in raw]
            if any(cell.strip("`") for cell in cells):
                yield number, cells


def _role(heading: str) -> Role:
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading[:200]).casefold())
    if len(words) > 6:
        return "unknown"
    return next((role for role, known in _HEADING_WORDS.items() if set(words) & set(known.split())), "unknown")


def _read_tables(tables: list[_Table], links: dict[tuple[str, int, int], str], notes: list[str]) -> ParsedLeads:
    leads: list[NewLead] = []
    unusable: list[str] = []
    ignored: dict[str, None] = {}
    for table in tables:
        sheet = table.grid.sheet
        for count, (number, cells) in enumerate(table.rows(), 1):
            refuse_if_too_many(count, "The table", "rows")
            ranked = []
            for column, cell in enumerate(cells):
                role = table.roles[column] if column < len(table.roles) else "unknown"
                link = links.get((sheet, number, column), "")
                # A cell that shows an address often shows only its start, and links to the whole.
                text = link if _URL.match(link) else cell
                if role != "unrelated":
                    ranked += _ranked_leads(text, role)
                elif _URL.search(text):
                    ignored[repr(table.headings[column][:40])] = None
            leads += _leads_of_row(ranked, next(filter(_WORK_ID.fullmatch, cells), None))
            if not ranked and (table.roles or leads):
                unusable.append(f"{number:,} of {sheet!r}" if len(tables) > 1 else f"{number:,}")
    if names := ", ".join(ignored):
        notes.append(f"These columns seem to name originals or a service's own pages, and were not read: {names}.")
    if unusable:
        rows = ", ".join(unusable[:_MAX_ROWS_LISTED]) + (" and more" if len(unusable) > _MAX_ROWS_LISTED else "")
        notes.append(f"Rows without a web address: {len(unusable):,} (row {rows}).")
    return ParsedLeads(leads, notes, len(unusable))


def _leads_of_row(ranked: list[tuple[int, NewLead]], work_id: str | None) -> list[NewLead]:
    """Return the row's best leads: its page with its picture, or else its picture, or else its site."""
    best = min((rank for rank, _ in ranked), default=None)
    picture = next((lead.url for _, lead in ranked if lead.kind == "picture"), "")
    return [
        replace(lead, work_id=work_id, image_url=picture if lead.kind == "page" else "")
        for rank, lead in ranked
        if rank == best
    ]


def _ranked_leads(cell: str, role: Role) -> list[tuple[int, NewLead]]:
    """Return the cell's addresses, each with a rank. A lower rank is likelier to be the page that shows the copy."""
    is_bare = role in ("page", "link", "site") and bool(_BARE_ADDRESS.fullmatch(cell))
    if is_bare and "/" not in cell and kind_by_name(cell):  # A file's name, not a host's.
        return []
    is_one = cell.count("://") == 1 and _URL.match(cell) and (" " not in cell or kind_by_name(cell))
    ranked = []
    for address in [f"https://{cell}"] if is_bare else [cell] if is_one else _addresses_in(cell):
        if lead := _lead(address, is_picture=role == "picture", home_means_site=is_bare or role == "site"):
            ranked.append(({"picture": _PICTURE_RANK, "site": _SITE_RANK}.get(lead.kind, _RANKS[role]), lead))
    return ranked


def _read_lines(text: str, file_name: str) -> ParsedLeads:
    """Read a list that has no header. Every address on a line becomes a lead, since nothing says which matters."""
    lines, in_sentences = [], []
    for line in re.split(r"\r\n?|\n", text):
        if not line.lstrip().startswith("#") and (len(_URL.findall(line)) > 1 or _SENTENCE.match(line[:2000])):
            in_sentences += _addresses_in(line)
        else:
            lines.append(line)
    try:
        listed = read_urls("\n".join(lines), file_name)
    except csv.Error as error:
        raise InputRefused(f"{file_name} is not a list of URLs ({error}). Save it with one URL a line.") from None
    with_scheme = {host.lower() for host in re.findall(r"://([^/\s,;|\"]+)", text)}
    found = [_lead(url, False, urlsplit(url).netloc not in with_scheme) for url in listed.urls]
    found += [_lead(address, False, False) for address in in_sentences]
    unusable = listed.unusable_rows + found.count(None)
    notes = [f"Lines without a web address: {unusable:,}."] if unusable else []
    return ParsedLeads([lead for lead in found if lead], notes, unusable)


def _addresses_in(text: str) -> list[str]:
    """Return the URLs in running text, without the punctuation that follows them."""
    addresses = [address.rstrip(".,;:!?|'’]") for address in _URL.findall(text)]
    return [each.removesuffix(")") if each.count(")") > each.count("(") else each for each in addresses]


def _lead(address: str, is_picture: bool, home_means_site: bool) -> NewLead | None:
    if not (url := web_url(address)) or not (url := web_url(without_redirector(url))):
        return None
    if is_picture or kind_by_name(url) in ("picture", "video"):
        return NewLead(url, "picture", PROVIDER)
    if not (page := normalise_page_url(url)):
        return None
    return NewLead(page, "site" if home_means_site and page.split("/", 3)[3] == "" else "page", PROVIDER)
