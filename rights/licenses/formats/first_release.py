"""How version 0.1.0 read a license row. The result identifies the license that it stored for the row."""

import re
from collections.abc import Iterator, Sequence

from backends.errors import InputRefused
from rights.licenses.formats import cells
from rights.licenses.formats.columns import FIRST_RELEASE_COLUMNS
from rights.licenses.formats.portfolio import Portfolio
from rights.licenses.formats.restrictions import FIRST_BOOKKEEPING, FIRST_UNLIMITED
from rights.licenses.model import Terms
from rights.licenses.presets import with_preset
from rights.tables import Row
from rights.tables.cells import is_blank
from rights.tables.dates import DateOrder, DateReader
from rights.tables.money import currency_code, read_money
from rights.tables.reader import Headings

_HEADINGS = Headings(FIRST_RELEASE_COLUMNS)


class FirstReleaseReader:
    """Parses license rows exactly as version 0.1.0 did."""

    def __init__(self, rows: Sequence[Row], portfolio: Portfolio, date_order: DateOrder | None) -> None:
        self._portfolio = portfolio
        dates = (
            row[column]
            for row in rows
            for column in ("starts", "ends")
            if row[column] and _HEADINGS.column(row.headings[column])
        )
        self._dates = DateReader(dates, date_order)

    def terms(self, row: Row) -> Terms | None:
        """Return a row's terms, or None if version 0.1.0 refused the row and so stored no license for it."""
        try:
            return self._terms(_HEADINGS.row(row.number, row.place, row.pairs))
        except InputRefused:
            return None

    def _terms(self, row: Row) -> Terms | None:
        if row["work"] in ("", "*") and not is_blank(row["collection"]):
            selection = self._portfolio.select_collection(row["collection"])
        elif self._portfolio.knows(row["work"]):
            selection = self._portfolio.select(row["work"])
        else:
            return None
        preset = cells.preset_of(row)
        fee, currency = cells.limit(row, "fee", read_money) or (None, "")
        terms = Terms.checked(
            **selection._asdict(),
            **cells.limits_of(row, self._dates),
            reference=row["reference"] or ("" if preset else row["license"]),
            sites=cells.sites_of(row, bool(preset), []),
            max_size=cells.limit(row, "max_size", cells.longest_side),
            fee=fee,
            currency="" if fee is None else currency_code(row["currency"]) or currency,
            unchecked=list(_conditions(row)),
        )
        return with_preset(terms, preset, self._portfolio.owner_name) if preset else terms


def _conditions(row: Row) -> Iterator[str]:
    stated = {name: row[name] for name in ("territory", "purpose", "conditions")}
    named = {name: cell for name, cell in stated.items() if not re.fullmatch(FIRST_UNLIMITED, cell.casefold())}
    for heading, cell in row.others.items():
        if not re.search(FIRST_BOOKKEEPING, heading.casefold().replace("_", " ")):
            named[heading.casefold()] = cell
    return (f"{name}: {cell}" for name, cell in named.items() if not is_blank(cell))
