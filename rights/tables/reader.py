"""Finding the header and the rows in a table, whatever surrounds them."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import islice
from operator import eq

from backends.errors import InputRefused, TooLarge
from rights.tables.cells import clean_cell
from rights.tables.grids import Grid, grids, unread_parts
from rights.tables.money import FormattedAmount

MAX_BYTES = 32 * 2**20
MAX_ROWS = 200_000
_HEADER_SEARCH_ROWS = 50
_MAX_COLUMNS = 256
_MAX_PROBLEMS_SHOWN = 20
_MAX_NAMES_SHOWN = 30
_REMARK = re.compile(r"\(([^()]*)\)$")


class NoHeader(InputRefused):
    """No row of the file has the required headings."""


@dataclass(frozen=True)
class Row:
    """One row of a table. `row[column]` is the cell under a known column, or ""."""

    number: int
    cells: dict[str, str]
    # Filled cells under headings that the caller did not ask for, by heading.
    others: dict[str, str] = field(default_factory=dict)
    # Says where the row is, for messages: "row 4".
    place: str = ""
    # Headings and filled cells that are not in `others`: under a repeated heading, or beyond the last one.
    strays: list[tuple[str, str]] = field(default_factory=list)
    # By column, the bracketed end of its heading that was ignored to recognise it: "EUR" for "Fee (EUR)".
    remarks: dict[str, str] = field(default_factory=dict)
    # By column, the heading that its cell stands under.
    headings: dict[str, str] = field(default_factory=dict)
    # The column, heading and cell of each filled cell that was ignored in favour of a higher-ranked heading.
    outranked: list[tuple[str, str, str]] = field(default_factory=list)
    # Every heading and cell, as they were given.
    pairs: Sequence[tuple[str, str]] = ()

    def __getitem__(self, column: str) -> str:
        return self.cells.get(column, "")


@dataclass(frozen=True)
class Table:
    """A parsed table: its rows, the known columns that it has, and what was left unread."""

    rows: list[Row]
    columns: frozenset[str]
    # Sheets that hold something, but not the header.
    skipped_sheets: list[str]
    # Text around the table: the rows above its header, and the names of its sheets.
    captions: list[str] = field(default_factory=list)
    # One note for each part of a workbook that is not read, such as a skipped or hidden sheet.
    unread: list[str] = field(default_factory=list)

    def notes(self, kind: str, columns: Iterable[str]) -> list[str]:
        """Return warnings about unread columns and sheets. `kind` names the file in them, as in "manifest"."""
        unknown = dict.fromkeys(heading for row in self.rows for heading, _ in (*row.others.items(), *row.strays))
        if not unknown:
            return self.unread
        names = [repr(heading[:40]) if heading else "one without a heading" for heading in unknown]
        listed = ", ".join(names[:_MAX_NAMES_SHOWN]) + f" and {len(names) - _MAX_NAMES_SHOWN} more" * (
            len(names) > _MAX_NAMES_SHOWN
        )
        return [
            f"Unknown columns of the {kind} were not read: {listed}. It can have: {', '.join(columns)}.",
            *self.unread,
        ]


class ErrorCollector:
    """Collects the errors in a file, so that a person can fix them all at once."""

    def __init__(self, file_name: str) -> None:
        self._file_name = file_name
        self._found: list[str] = []

    @contextmanager
    def at(self, place: str) -> Iterator[None]:
        """Catch an `InputRefused` in this block, and record it under a place such as "row 4"."""
        try:
            yield
        except InputRefused as error:
            self._found.append(f"{self._file_name}, {place}: {error}")
            if len(self._found) == _MAX_PROBLEMS_SHOWN:
                self._found.append("The rest of the file was not checked.")
                self.refuse_if_any()

    def refuse_if_any(self) -> None:
        """Raise one `InputRefused` that lists all the errors, if there are any."""
        if self._found:
            raise InputRefused("\n".join(self._found) + " Nothing was imported.")


class Headings:
    """Tells which column a heading means, regardless of case, spacing and punctuation.

    A row may fill several headings of a `ranked` column, and the one that is listed first counts.
    """

    def __init__(self, columns: Mapping[str, Collection[str]], ranked: Collection[str] = ()) -> None:
        names = [(_heading_key(name), column) for column, aliases in columns.items() for name in (column, *aliases)]
        self._columns, self._ranked = dict(names), ranked
        self._ranks = {name: rank for rank, (name, _) in reversed(list(enumerate(names)))}
        self._name = lru_cache(maxsize=1024)(self._known_name)

    def column(self, heading: str) -> str | None:
        return self._columns.get(self._name(heading))

    def row(self, number: int, place: str, cells: Sequence[tuple[str, str]]) -> Row:
        """Build a row from pairs of heading and cell."""
        row = Row(number, {}, place=place, pairs=cells)
        for heading, cell in cells:
            if cell and (column := self.column(heading)):
                self._fill(row, column, heading, cell)
            elif cell:
                if row.others.get(heading, cell) != cell:
                    row.strays.append((heading, row.others[heading]))
                row.others[heading] = cell
        return row

    def _fill(self, row: Row, column: str, heading: str, cell: str) -> None:
        if row.cells.get(column, cell) != cell:
            rank, earlier = (self._ranks[self._name(each)] for each in (heading, row.headings[column]))
            if column not in self._ranked or heading == row.headings[column]:
                raise InputRefused(f"two columns give the {column}: {row[column]!r} and {cell!r}. Keep one.")
            if rank >= earlier:
                row.outranked.append((column, heading, cell))
                return
            row.outranked.append((column, row.headings.pop(column), row.cells.pop(column)))
        row.cells.setdefault(column, cell)
        row.headings.setdefault(column, heading)
        if _heading_key(heading) not in self._columns and (remark := _REMARK.search(heading)):
            row.remarks[column] = remark[1].strip()

    def _known_name(self, heading: str) -> str:
        return (
            _heading_key(heading) if _heading_key(heading) in self._columns else _heading_key(_REMARK.sub("", heading))
        )


def read_table(
    data: bytes,
    file_name: str,
    columns: Mapping[str, Collection[str]],
    required: Collection[str] = (),
    encoding: str | None = None,
    ranked: Collection[str] = (),
) -> Table:
    """Read the rows under the header. `columns` maps each column's name to the other headings it goes by.

    The format is told from the content. Every sheet of a workbook that has the header is read.
    """
    refuse_if_too_large(data, file_name)
    headings = Headings(columns, ranked)
    headers = [_Header.find(grid, headings, required) for grid in grids(data, file_name, encoding)]
    best = max(headers, key=lambda header: (header.quality(), len(header.cells)), default=None)
    if best is None or not best.complete:
        raise NoHeader(_no_header(file_name, best, required or list(columns)[:1]))
    # A sheet with one or two of the headings is some other list, not more of this table.
    alike = [header for header in headers if header.complete and 2 * len(header.columns) > len(best.columns)]
    chosen = alike if best.grid.sheet else [best]
    skipped = [header.grid.sheet for header in headers if header.grid.sheet and header.cells and header not in chosen]
    problems = ErrorCollector(file_name)
    refuse_if_too_many(sum(header.count_rows() for header in chosen), "The table", "rows")
    rows = [row for header in chosen for row in header.rows(headings, problems, name_sheet=len(headers) > 1)]
    problems.refuse_if_any()
    captions = [caption for header in chosen for caption in header.captions()]
    found = frozenset().union(*(header.columns for header in chosen))
    unread = [f"The sheet {name!r} lacks the header and was not read." for name in skipped] + unread_parts(data)
    return Table(rows, found, skipped, captions, unread)


def refuse_if_too_many(count: int, subject: str, what: str) -> None:
    """Raise `TooLarge` if `count` exceeds `MAX_ROWS`. `what` names the items that are counted, such as "rows"."""
    if count > MAX_ROWS:
        raise TooLarge(f"{subject} has more than {MAX_ROWS:,} {what}. Split it into several files.")


def refuse_if_too_large(data: bytes, file_name: str) -> None:
    if len(data) > MAX_BYTES:
        raise TooLarge(f"{file_name} is larger than {MAX_BYTES // 2**20} MB. Split it into several files.")


@dataclass
class _Header:
    grid: Grid
    number: int = 0
    cells: list[str] = field(default_factory=list)
    columns: frozenset[str] = frozenset()
    complete: bool = False

    @classmethod
    def find(cls, grid: Grid, headings: Headings, required: Collection[str]) -> "_Header":
        """Return the row, among the first few, with the most known headings. A title may look like a heading too."""
        best = cls(grid)
        filled = ((number, cells) for number, cells in grid.rows() if any(map(str.strip, cells)))
        # Quotes make no sense under the wrong separator. Under the right one, reading the rows reports them.
        with suppress(InputRefused):
            for number, raw in islice(filled, _HEADER_SEARCH_ROWS):
                cells = [clean_cell(cell) for cell in raw[:_MAX_COLUMNS]]
                columns = frozenset(filter(None, map(headings.column, cells)))
                header = cls(grid, number, cells, columns, bool(columns) and columns >= set(required))
                if not best.cells or header.quality() > best.quality():
                    best = header
        return best

    def quality(self) -> tuple[bool, int]:
        return self.complete, len(self.columns)

    def rows(self, headings: Headings, problems: ErrorCollector, name_sheet: bool) -> Iterator[Row]:
        sheet = f"sheet {self.grid.sheet!r}, " if name_sheet and self.grid.sheet else ""
        for number, raw in self._body():
            cells = [cell if isinstance(cell, FormattedAmount) else clean_cell(cell) for cell in raw]
            place = f"{sheet}row {number}"
            with problems.at(place):
                if not self.grid.sheet and any(cells[len(self.cells) :]):
                    raise InputRefused("it has more cells than the header. Quote any cell that holds the separator.")
                row = headings.row(number, place, list(zip(self.cells, cells, strict=False)))
                row.strays.extend(("", cell) for cell in cells[len(self.cells) :] if cell)
                yield row

    def count_rows(self) -> int:
        """Count the rows under the header, stopping at one past `MAX_ROWS`."""
        return sum(1 for _ in islice(self._body(), MAX_ROWS + 1))

    def captions(self) -> list[str]:
        above = (clean_cell(" ".join(cells)) for _, cells in islice(self.grid.rows(), self.number - 1))
        return [text for text in (self.grid.sheet, *above) if text]

    def _body(self) -> Iterator[tuple[int, list[str]]]:
        for number, raw in islice(self.grid.rows(), self.number, None):
            # Joined exports repeat their header, and tables pasted from a chat keep its code fence.
            is_header = len(raw) == len(self.cells) and all(map(eq, map(clean_cell, raw), self.cells))
            if not is_header and any(clean_cell(cell).strip("`") for cell in raw):
                yield number, raw


@lru_cache(maxsize=1024)
def _heading_key(heading: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", heading).casefold())


def _no_header(file_name: str, nearest: _Header | None, wanted: Collection[str]) -> str:
    if nearest is None or not nearest.cells:
        return f"{file_name} is empty. It needs a header row with: {', '.join(wanted)}."
    missing = ", ".join(column for column in wanted if column not in nearest.columns)
    found = ", ".join(repr(cell[:30]) for cell in nearest.cells[:12] if cell)
    return f"{file_name} has no header row with: {missing}. The nearest row has {found}. Add or rename the headings."
