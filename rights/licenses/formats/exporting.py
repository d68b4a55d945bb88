"""Licenses as the rows of a table. Reading a row gives the same terms."""

import json
from collections.abc import Iterable, Iterator

from rights.licenses.formats.grants import ANY_SITE, site_url
from rights.licenses.formats.portfolio import Portfolio
from rights.licenses.model import License
from rights.tables.writing import csv_chunks

EXPORTED_COLUMNS = (
    *("reference", "licensee", "title", "collection", "domain", "url_prefix", "starts", "ends", "ended_on"),
    *("fee", "currency", "fee_basis", "sold_on", "paid_on", "credit", "alteration", "max_size", "max_pages"),
    *("offline_only", "conditions_to_check", "conforms_to", "work", "copyhound_id"),
)


def licenses_as_csv(licenses: Iterable[License], portfolio: Portfolio) -> Iterator[bytes]:
    return csv_chunks(EXPORTED_COLUMNS, (cells_of(license, portfolio) for license in licenses))


def cells_of(license: License, portfolio: Portfolio) -> dict[str, str]:
    """Return a license as the cells of one row, by column name."""
    has_prefix = any("/" in site or ":" in site for site in license.sites)
    fee = "" if license.fee is None else f"{license.fee:f}"
    values = {
        "work": "; ".join(license.work_ids) or "*",
        # For people, and for a store in which the works have other ids.
        "title": "; ".join(map(portfolio.title, license.work_ids)),
        "domain": "" if has_prefix else "; ".join(license.sites) or ("" if license.offline_only else ANY_SITE),
        "url_prefix": "; ".join(map(site_url, license.sites)) if has_prefix else "",
        "fee": fee + "0" * (fee[-4:-3] == "."),  # Three decimals could be read as thousands.
        "fee_basis": license.basis_in_words if fee else "",
        "paid_on": license.paid_on or ("yes" if license.marked_paid else ""),
        "alteration": "yes" if license.alteration_allowed else "no",
        "offline_only": "yes" if license.offline_only else "",
        "conditions_to_check": conditions_cell(license.unchecked),
        "conforms_to": license.preset,
        "copyhound_id": license.id,
    }
    return {name: str(values.get(name, getattr(license, name, None)) or "") for name in EXPORTED_COLUMNS}


def conditions_cell(conditions: Iterable[str]) -> str:
    """Join conditions into one cell: with bars between them, or as a JSON list if a bar would be ambiguous."""
    listed = list(conditions)
    is_plain = not any("|" in condition or condition.startswith("[") for condition in listed)
    return " | ".join(listed) if is_plain else json.dumps(listed, ensure_ascii=False)


def conditions_in(cell: str) -> list[str]:
    """Split a cell that `conditions_cell` wrote."""
    if cell.startswith('["'):
        try:
            return [str(condition) for condition in json.loads(cell)]
        except ValueError:
            return [cell]
    return [condition.strip() for condition in cell.split("|") if condition.strip()]
