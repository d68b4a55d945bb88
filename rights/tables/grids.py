"""Splits a file into rows of cells in each possible way. The reader picks the one in which it finds a header."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from backends.errors import InputRefused
from rights.tables.encodings import decode_text

_SEPARATORS = ",;\t|"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class Grid:
    """One way to split a file. `rows` lazily yields each row with the number that a spreadsheet would show."""

    rows: Callable[[], Iterator[tuple[int, list[str]]]]
    sheet: str = ""


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", _OLD_OFFICE))


def grids(data: bytes, file_name: str, encoding: str | None) -> list[Grid]:
    """Return one grid for each visible sheet of a workbook, or for each separator that a text may use."""
    if data.startswith(_OLD_OFFICE):
        raise InputRefused(f"{file_name} is an old or password-protected Excel file. Save it as plain XLSX or CSV.")
    if is_workbook(data):
        from rights.tables.workbooks import read_sheets  # openpyxl is slow to import.

        return [Grid(partial(enumerate, rows, 1), sheet) for sheet, rows in read_sheets(data, file_name).items()]
    text = decode_text(data, file_name, encoding)
    declared = re.match(r'"?sep=(.)"?\s', text)
    return [Grid(partial(_separated, text, mark, file_name)) for mark in (declared[1] if declared else _SEPARATORS)]


def unread_parts(data: bytes) -> list[str]:
    """Return a note for each part of a readable file that `grids` leaves out."""
    if not is_workbook(data):
        return []
    from rights.tables.workbooks import hidden_parts

    return hidden_parts(data)


def _separated(text: str, separator: str, file_name: str) -> Iterator[tuple[int, list[str]]]:
    ran_out = False

    def lines() -> Iterator[str]:
        nonlocal ran_out
        yield from io.StringIO(text, newline=None)
        ran_out = True

    number = 0
    try:
        for number, cells in enumerate(csv.reader(lines(), delimiter=separator, skipinitialspace=True), 1):
            # Only an open quote makes the reader ask for a line past the last before it gives a row.
            if ran_out:
                raise InputRefused(f'{file_name}, row {number}: a quote (") is never closed. Close or remove it.')
            yield number, cells
    except csv.Error as error:
        raise InputRefused(f"{file_name}, row {number + 1}: {error}. Look for a quote that is not closed.") from None
