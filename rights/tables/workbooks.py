"""XLSX sheets as the text a person sees in them."""

import html
import io
import re
import warnings
import zipfile
from contextlib import suppress
from datetime import datetime, time
from typing import Any

import openpyxl
from openpyxl.utils import range_boundaries

from backends.errors import InputRefused, TooLarge
from rights.tables.cells import number_cell
from rights.tables.money import FormattedAmount, currency_of_format

_MAX_UNPACKED_BYTES = 64 * 2**20
_MAX_ROWS = 2**20
_MAX_COLUMNS = 256
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_HIDDEN_SHEET = re.compile(rb'<(?:\w+:)?sheet (?=[^<>]*state="(?:hidden|veryHidden)")[^<>]*?name="([^"<>]*)"')
_UNCALCULATED = re.compile(rb'<c r="([A-Z]+\d+)"(?![^<>]*t="str")[^<>]*><f[^<>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


def read_sheets(data: bytes, file_name: str) -> dict[str, list[list[str]]]:
    """Return the rows of each visible sheet, by its name."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings(action="ignore"):
            if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED_BYTES:
                raise TooLarge(f"{file_name} unpacks to more than {_MAX_UNPACKED_BYTES // 2**20} MB. Split it.")
            workbook = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            visible = (sheet for sheet in workbook.worksheets if sheet.sheet_state == "visible")
            return {sheet.title: _rows(sheet, archive.read(sheet._worksheet_path), file_name) for sheet in visible}
    except InputRefused:
        raise
    except Exception as error:  # openpyxl passes on whatever its ZIP and XML parsers raise.
        raise InputRefused(f"{file_name} is not a readable XLSX workbook ({error}). Save it as XLSX or CSV.") from None


def hidden_parts(data: bytes) -> list[str]:
    """Return notes on what `read_sheets` leaves out of a workbook that it has read."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = archive.namelist()
        index = b"".join(archive.read(name) for name in names if name.endswith("workbook.xml"))
    hidden = [html.unescape(name.decode(errors="replace")) for name in _HIDDEN_SHEET.findall(index)]
    notes = [f"The sheet {name!r} is hidden and was not read." for name in hidden]
    if any(re.search(r"comments?\d*\.xml$", name, re.IGNORECASE) for name in names):
        notes.append("Comments on cells were not read. Put whatever they say that matters in a column.")
    return notes


def _rows(sheet: Any, source: bytes, file_name: str) -> list[list[str]]:
    """Return a sheet's rows as text.

    openpyxl's streaming mode shows neither merged cells nor formulas without a value, so the XML in `source` is
    searched for them.
    """
    if formula := _UNCALCULATED.search(source):
        raise InputRefused(
            f"{file_name}, sheet {sheet.title!r}, cell {formula[1].decode()}: the formula was never calculated. "
            "Open the workbook in a spreadsheet program and save it again."
        )
    sheet.reset_dimensions()  # Some programs write a wrong size, which would cut rows off.
    rows = []
    for cells in sheet.iter_rows():
        rows.append([_text_of(cell) for cell in cells[:_MAX_COLUMNS]])
        if len(rows) > _MAX_ROWS:
            raise ValueError("it has more rows than a sheet can")
    for merged in _MERGED.findall(source):
        column, top, _, bottom = range_boundaries(merged.decode())
        # A cell merged downwards applies to each row it spans.
        if top <= len(rows) and column <= len(rows[top - 1]):
            for row in filter(any, rows[top:bottom]):
                row.extend([""] * (column - len(row)))
                row[column - 1] = rows[top - 1][column - 1]
    return rows


def _text_of(cell: Any) -> str:
    if type(cell.value) in (int, float):
        with suppress(IndexError):  # Some programs name a style that they do not write.
            if currency := currency_of_format(cell.number_format):
                amount = FormattedAmount(_shown(cell.value))
                amount.currency = currency
                return amount
            if cell.number_format.endswith("%"):
                amount = FormattedAmount(_shown(cell.value))
                amount.percentage = f"{cell.value * 100:.10g}%"
                return amount
    return _shown(cell.value)


def _shown(value: object) -> str:
    if isinstance(value, datetime) and value.time() == time.min:
        return value.date().isoformat()
    if isinstance(value, float):
        return number_cell(value)
    return "" if value is None else str(value)
