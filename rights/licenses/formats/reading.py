"""Detects a license file's format from its content, and parses it."""

import json
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from backends.errors import InputRefused
from rights.licenses.formats.columns import COLUMNS, RANKED
from rights.licenses.formats.grants import ParsedLicenses
from rights.licenses.formats.odrl import is_odrl, read_odrl
from rights.licenses.formats.portfolio import Portfolio
from rights.licenses.formats.rel import read_rel
from rights.licenses.formats.rows import RowOptions, read_rows, rows_of_objects
from rights.licenses.formats.wording import sounds_restricting
from rights.tables import read_table
from rights.tables.dates import DateOrder
from rights.tables.encodings import code_page_showing, decode_text, is_legacy_encoding, windows_code_page
from rights.tables.grids import is_workbook
from rights.tables.reader import NoHeader, Table, refuse_if_too_large, refuse_if_too_many

MAX_NOTES = 200

_DECLARED_ENCODING = re.compile(rb"\s*<\?xml[^>]*encoding=[\"'](?!utf)([\w.-]+)", re.IGNORECASE)
_JSON_START = re.compile(r'\{\s*["}]|\[\s*[{\]]')
_NEXT_VALUE = re.compile(r"\S")


def read_licenses(
    data: bytes,
    file_name: str,
    portfolio: Portfolio,
    encoding: str | None = None,
    date_order: DateOrder | None = None,
    options: RowOptions | None = None,
) -> ParsedLicenses:
    """Parse all the licenses in a file, or raise `InputRefused` with every place that is wrong."""
    refuse_if_too_large(data, file_name)
    if not encoding and (declared := _DECLARED_ENCODING.match(data)):
        encoding = declared[1].decode()
    undeclared = not encoding and is_legacy_encoding(data)
    if undeclared:
        encoding = code_page_showing(data, portfolio.titles) or windows_code_page(data, file_name)
    text = "" if is_workbook(data) else decode_text(data, file_name, encoding)
    start = text.lstrip()
    try:
        if start.startswith("<"):
            reading = read_rel(start, file_name, portfolio)
        elif _JSON_START.match(start) or (start and file_name.lower().endswith((".json", ".jsonl", ".jsonld"))):
            reading = _read_json(text, file_name, portfolio, date_order, options)
        else:
            table = _license_table(data, file_name, encoding)
            reading = read_rows(table.rows, file_name, portfolio, date_order, options, is_table=True)
            reading.warnings += table.unread + [
                _not_applied(text) for text in table.captions if sounds_restricting(text)
            ]
    except RecursionError:
        raise InputRefused(f"{file_name} is nested too deeply to be a license. Check that it is one.") from None
    if undeclared:
        reading.warnings.append(f"The file is not UTF-8 and was read as {encoding}. Check its accents.")
    reading.warnings = first_notes(reading.warnings)
    if not reading.terms:
        raise InputRefused("\n".join([f"{file_name} holds no license to show a work.", *reading.warnings]))
    return reading


def first_notes(notes: Iterable[str]) -> list[str]:
    """Return the distinct notes, cut to `MAX_NOTES` with a count of the rest."""
    distinct = list(dict.fromkeys(notes))
    return distinct[:MAX_NOTES] + [f"There are {len(distinct) - MAX_NOTES:,} more notes."] * (len(distinct) > MAX_NOTES)


def _license_table(data: bytes, file_name: str, encoding: str | None) -> Table:
    """Read a license table, which needs a column for works or else one for collections."""
    try:
        return read_table(data, file_name, COLUMNS, ["work"], encoding, RANKED)
    except NoHeader:
        with suppress(NoHeader):
            return read_table(data, file_name, COLUMNS, ["collection"], encoding, RANKED)
        raise


def _read_json(
    text: str, file_name: str, portfolio: Portfolio, date_order: DateOrder | None, options: RowOptions | None
) -> ParsedLicenses:
    """Parse licenses from JSON or JSON Lines."""
    decoder, values, position = json.JSONDecoder(object_pairs_hook=_without_repeats), [], 0
    notes: list[str] = []
    while start := _NEXT_VALUE.search(text, position):
        try:
            value, position = decoder.raw_decode(text, start.start())
        except ValueError as error:
            raise InputRefused(f"{file_name} is not valid JSON: {error}. Mend it there.") from None
        if isinstance(value, dict) and "licenses" in value:
            beside = {name: item for name, item in value.items() if name != "licenses"}
            notes += [_not_applied(f"{name}: {json.dumps(item, ensure_ascii=False)}") for name, item in beside.items()]
            value = value["licenses"]
        values += value if isinstance(value, list) else [value]
        refuse_if_too_many(len(values), file_name, "licenses")
    if is_odrl(values):
        if not all(isinstance(value, dict) and (is_odrl(value) or "@context" in value) for value in values):
            raise InputRefused(f"{file_name} mixes ODRL policies with other values. Put them in separate files.")
        reading = read_odrl(values, file_name, portfolio)
    else:
        reading = read_rows(rows_of_objects(values, file_name), file_name, portfolio, date_order, options)
    reading.warnings += notes
    return reading


def _not_applied(text: str) -> str:
    return f"{text[:120]!r} stands outside the licenses and was not applied. If it restricts them, say so in each one."


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Build a JSON object, refusing conflicting duplicate keys, which would silently drop a condition."""
    values: dict[str, Any] = {}
    for name, value in pairs:
        if values.setdefault(name, value) is not value and values[name] != value:
            raise ValueError(f"an object has the key {name!r} twice")
    return values
