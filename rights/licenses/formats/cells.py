"""Reads the cells of a license row that say where, when and how a work may be used."""

import re
from collections.abc import Callable
from typing import Any, TypeVar

from backends.errors import InputRefused
from rights.licenses.formats.grants import ANY_SITE
from rights.licenses.formats.restrictions import UNLIMITED
from rights.licenses.presets import preset_named
from rights.rules.domains import normalise_domain, normalise_site
from rights.tables import Row
from rights.tables.cells import is_blank, read_count, read_yes_no
from rights.tables.dates import DateReader

Value = TypeVar("Value")


def limits_of(row: Row, dates: DateReader) -> dict[str, Any]:
    """Return the licensee, dates, credit, alteration and page limit of a row, as fields of `Terms`."""
    return {
        "licensee": row["licensee"],
        "starts": limit(row, "starts", dates.read),
        "ends": limit(row, "ends", lambda cell: dates.read(cell, last=True)),
        "credit": _credit(row["credit"]),
        "alteration_allowed": read(row, "alteration", read_yes_no) if row["alteration"].strip("-–") else True,
        "max_pages": limit(row, "max_pages", read_count),
    }


def preset_of(row: Row) -> str | None:
    """Return the Creative Commons license that a row names, or None."""
    preset = preset_named(row["license"]) if row["license"] else None
    if not preset and re.match(r"cc[ -]|creative commons", row["license"], re.IGNORECASE):
        raise InputRefused(f"{row['license']!r} is not a Creative Commons license. Write it like CC BY-NC 4.0.")
    return preset


def names_a_site(row: Row) -> bool:
    return not (is_blank(row["domain"]) and is_blank(row["url_prefix"]))


def sites_of(row: Row, may_be_empty: bool, warnings: list[str]) -> list[str]:
    """Return the normalised domains and URL prefixes of a row. An empty list means any site."""
    domains, prefixes = listed(row["domain"]), listed(row["url_prefix"])
    if not (domains or prefixes or may_be_empty):
        raise InputRefused(f"it names no domain. Give one like example.org, or {ANY_SITE} for any site.")
    if domains == [ANY_SITE]:
        domains = []
    sites = [normalise_site(prefix) for prefix in prefixes]
    for typed in domains:
        domain = normalise_domain(typed)
        # A prefix says which part of its domain is meant.
        if not any(site.startswith(f"{domain}/") for site in sites):
            sites.append(domain)
            if normalise_site(typed) != domain:
                warnings.append(f"{row.place}: {typed} licenses all of {domain}. For a part, use a url_prefix column.")
    return sites


def limit(row: Row, column: str, reader: Callable[[str], Value]) -> Value | None:
    """Return the cell's value, or None if it is empty or says that there is no limit."""
    return None if is_blank(row[column]) or UNLIMITED.fullmatch(row[column].casefold()) else read(row, column, reader)


def read(row: Row, column: str, reader: Callable[[str], Value]) -> Value:
    """Parse one cell with `reader`, adding the column's name to any error."""
    try:
        return reader(row[column])
    except InputRefused as error:
        raise InputRefused(f"in {column}, {error}") from None


def longest_side(cell: str) -> int:
    """Parse a size such as "1200 x 800 px", and return its longer side in pixels."""
    return max(read_count(side.strip()) for side in re.split("[x×]", re.sub(r"px|pixels?", "", cell.lower())))


def listed(cell: str) -> list[str]:
    """Split a cell at spaces, commas, semicolons and bars."""
    return [] if is_blank(cell) else [item for item in re.split(r"[\s,;|]+", cell) if item]


def _credit(cell: str) -> str:
    if cell.casefold() in ("yes", "y", "true", "required"):
        raise InputRefused(f"the credit is {cell!r}. Write the text that the page must show.")
    return "" if is_blank(cell) or cell.casefold() in ("no", "false", "not required") else cell
