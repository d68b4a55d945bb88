"""Licenses from rows: those of a table, or JSON objects with the same names."""

import json
import re
from collections import Counter
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from typing import Any

from backends.errors import InputRefused
from rights.licenses.formats import cells, ledger
from rights.licenses.formats.columns import COLUMNS, RANKED
from rights.licenses.formats.exporting import conditions_in
from rights.licenses.formats.first_release import FirstReleaseReader
from rights.licenses.formats.grants import ParsedLicenses
from rights.licenses.formats.portfolio import LicensedWorks, Portfolio
from rights.licenses.formats.restrictions import UNLIMITED, Restrictions, is_numbered, size_is_in_pixels
from rights.licenses.model import SALE_FIELDS, UNKNOWN_SITE, Terms
from rights.licenses.presets import preset_named, with_preset
from rights.tables import Row
from rights.tables.cells import clean_cell, is_blank, number_cell, read_yes_no
from rights.tables.dates import DateOrder, DateReader
from rights.tables.reader import ErrorCollector, Headings, refuse_if_too_many

__all__ = ["COLUMNS", "HEADINGS", "RowOptions", "read_rows", "rows_of_objects"]

HEADINGS = Headings(COLUMNS, RANKED)
_OFFLINE_WITH_SITES = "A license for print or other media only allows no web page. Uses on its sites need review."
_OFFLINE_WITHOUT_SITES = (
    "A license for print or other media only, with no site, is kept on record and covers no web page. "
    "Name the licensee's domain to have uses there reviewed."
)
_NO_USE = {"sites": (), "offline_only": True}


@dataclass(frozen=True)
class RowOptions:
    """Options for reading license rows."""

    fee_basis: str | None = None  # For the fees that state none, in the words of a table.
    # Whether the owner has a license with these terms. With it, the caller calls `reread_rows` as needed.
    is_stored: Callable[[Terms], bool] | None = None
    # Whether a collection beside works is granted too. In a ledger it only says where the work is filed.
    with_collections: bool = False


def rows_of_objects(objects: Sequence[Any], file_name: str) -> list[Row]:
    refuse_if_too_many(len(objects), file_name, "licenses")
    problems, rows = ErrorCollector(file_name), []
    for number, values in enumerate(objects, 1):
        with problems.at(place := f"license {number}"):
            if not isinstance(values, dict):
                raise InputRefused('it is not an object. Write it like {"work": "*", "domain": "example.org"}.')
            rows.append(HEADINGS.row(number, place, [(clean_cell(name), _cell(values[name])) for name in values]))
    problems.refuse_if_any()
    return rows


def read_rows(
    rows: Sequence[Row],
    file_name: str,
    portfolio: Portfolio,
    date_order: DateOrder | None,
    options: RowOptions | None = None,
    *,
    is_table: bool = False,
) -> ParsedLicenses:
    """Parse rows into license terms.

    A table may also have rows that are no license, such as totals. They are left out, with a note.
    """
    options, problems = options or RowOptions(), ErrorCollector(file_name)
    reader = _RowReader(rows, portfolio, date_order, options.fee_basis)
    reading, first_release = reader.reading, FirstReleaseReader(rows, portfolio, date_order)
    read: list[tuple[Row, Terms]] = []
    for row in rows:
        with problems.at(row.place):
            if is_table and reader.leaves_out(row):
                continue
            try:
                reading.terms.append(reader.read(row))
                read.append((row, reading.terms[-1]))
                reader.read_collection_beside_works(row, options.with_collections)
            except InputRefused as error:
                # A column that is read only now must not refuse a file that was imported before.
                if not (options.is_stored and (before := first_release.terms(row)) and options.is_stored(before)):
                    raise
                reading.terms.append(before)
                reading.warnings.append(f"{row.place} stays as it was imported before, because {error}")
    problems.refuse_if_any()

    def reread_rows(wanted: Container[Terms]) -> None:
        pairs = ((first_release.terms(row), now) for row, now in read if now in wanted)
        reading.reread = [(before, now) for before, now in pairs if before and before != now]

    reading.reread_rows = reread_rows
    if not options.is_stored:
        reread_rows(set(reading.terms))
    reading.warnings[:0] = reader.notes_on_fees()
    return reading


class _RowReader:
    def __init__(self, rows: Sequence[Row], portfolio: Portfolio, order: DateOrder | None, basis: str | None) -> None:
        self.reading = ParsedLicenses()
        self._portfolio, self._notes = portfolio, self.reading.warnings
        self._given_basis = ledger.basis_named(basis) if basis else {}
        order = DateReader((row[column] for row in rows for column in ("starts", "ends")), order).order
        self._dates = DateReader((row[column] for row in rows for column in ("sold_on", "paid_on")), order)
        self._has_credit_notes = any(re.match(r"\D*[-−(]\D*\d", row["fee"]) for row in rows)

    def leaves_out(self, row: Row) -> bool:
        """Return whether the row is a total, a heading between rows or a remark below them. Adds a note if it is."""
        if "." in row["domain"] + row["url_prefix"] or row["domain"] == "*" or preset_named(row["license"]):
            return False
        filled = [cell for _, cell in row.pairs if cell]
        is_lone = len(filled) == 1 and len(row.pairs) > 3
        is_blank_sale = not any(row[column] for column in ("work", "collection", "licensee", "reference", "domain"))
        if not (is_lone or is_blank_sale or ledger.is_total(row)) or any(map(self._portfolio.knows, _names(row))):
            return False
        self._notes.append(f"{row.place} is no license and was left out: {', '.join(filled)[:120]!r}.")
        return True

    def read(self, row: Row) -> Terms:
        sale, preset = ledger.sale_of(row, self._dates, self._notes), cells.preset_of(row)
        is_basis_stated = "fee_basis" in sale or bool(self._given_basis)
        if lacks_basis := "fee" in sale and "fee_basis" not in sale:
            sale |= self._given_basis
        # Beside a credit note, the fee of a cancelled sale has to stay for the two to add up to nothing.
        if ledger.is_cancelled(row) and sale.get("fee", 0) > 0:
            counts = "Its fee counts, since the file has credit notes" if self._has_credit_notes else "It has no fee"
            self._notes.append(f"{row.place} is cancelled. {counts}.")
            sale = sale if self._has_credit_notes else {}
        reference = row["reference"] or ("" if preset else row["license"])
        if (reference != row["reference"] and not is_numbered(reference)) or ledger.is_placeholder(reference):
            self.reading.license_types.add(reference)
        if sale.get("fee", 0) < 0:
            terms = self._credit_note(row, reference, sale)
        else:
            terms = Terms.checked(reference=reference, **sale, **self._grant(row, bool(preset), "fee" in sale))
            terms = with_preset(terms, preset, self._portfolio.owner_name) if preset else terms
        for column, heading, _ in row.outranked:
            if column != "work":
                self._notes.append(f"The column {heading!r} was not imported, since {row.headings[column]!r} was.")
        if lacks_basis and terms.fee and not terms.is_credit_note:
            self.reading.without_basis.append(terms)
        if is_basis_stated and terms.fee_basis == "use":
            self.reading.stated_per_use.add(terms)
        if ended_on := cells.limit(row, "ended_on", self._dates.read):
            self.reading.ended_on[terms] = ended_on
        if row["copyhound_id"]:
            self.reading.ids[terms] = row["copyhound_id"]
        return terms

    def read_collection_beside_works(self, row: Row, is_granted: bool) -> None:
        """Handle a row that names both works and a collection. Call this after `read`.

        A license is for works or for a collection, so granting both takes two licenses.
        """
        terms = self.reading.terms[-1]
        if not terms.work_ids or is_blank(row["collection"]) or terms.is_credit_note:
            return
        if not is_granted:
            self._notes.append(
                "Where a row names both a work and a collection, it licenses only the work. "
                "For the whole collection, add a row without a work."
            )
            return
        changes = self._portfolio.select_collection(row["collection"])._asdict()
        changes |= {name: Terms.model_fields[name].default for name in SALE_FIELDS}
        note = "The works and the collection got a license each."
        if terms.fee_basis != "use":
            changes |= {"fee": None, "currency": ""}
            note += " The fee is on the first, so that it counts once."
        self.reading.terms.append(terms.model_copy(update=changes))
        self._notes.append(note)

    def notes_on_fees(self) -> list[str]:
        sales, notes = [terms for terms in self.reading.terms if terms.fee], []
        if count := sum(not terms.currency for terms in sales):
            notes.append(f"Fees with no currency ({count:,}) are added up apart from all others.")
        repeats = Counter(terms for terms in sales if terms.fee_basis == "flat" or terms.sold_on)
        for terms, count in repeats.items():
            if count > 1:
                notes.append(f"{count} rows for {terms.reference or terms.licensee!r} are the same, and count once.")
        return notes

    def _credit_note(self, row: Row, reference: str, sale: dict[str, Any]) -> Terms:
        if not (row["reference"] or "sold_on" in sale):
            raise InputRefused(f"in fee, {row['fee']!r} is not an amount. A credit note needs a reference or a date.")
        self._notes.append(f"{row.place} is a credit note. It lowers the sales, and neither grants nor ends a license.")
        selection = self._selection(row) if _names(row) or row["collection"] else LicensedWorks()
        sale |= {"fee_basis": "flat", "fee_period": None}
        return Terms.checked(reference=reference, licensee=row["licensee"], **selection._asdict(), **sale, **_NO_USE)

    def _grant(self, row: Row, has_preset: bool, has_fee: bool) -> dict[str, Any]:
        """Return the fields of `Terms` that say what the row allows."""
        is_sale = bool(row["licensee"] and (has_fee or row["reference"]))
        if is_sale and has_fee and not (_names(row) or row["collection"] or cells.names_a_site(row)):
            self._notes.append(f"{row.place} names no work and no site, so it is kept as a sale that allows no use.")
            return {"licensee": row["licensee"], **_NO_USE}
        if re.fullmatch(r"\W*\d[\d.,' ]*\W*", row["credit"]):
            raise InputRefused(f"the credit {row['credit']!r} looks like an amount. Call a column of amounts 'fee'.")
        restrictions, selection = Restrictions.of(row), self._selection(row)
        grant, conditions = cells.limits_of(row, self._dates), restrictions.conditions
        self._notes += restrictions.notes
        if not (grant["ends"] or is_blank(row["duration"]) or UNLIMITED.fullmatch(row["duration"].casefold())):
            grant["ends"] = ledger.last_day_of(row["duration"], grant["starts"])
            if not grant["ends"]:
                conditions.append(f"{row.headings['duration'].casefold()}: {row['duration']}"[:2000])
                self._notes.append("A duration without a start date, or not in months or years, needs review.")
        offline_only = restrictions.offline_only or bool(cells.limit(row, "offline_only", read_yes_no))
        if offline_only and re.fullmatch(r"[\w ()-]+", row["domain"]):  # Such as "print" or "none".
            del row.cells["domain"]
        is_unplaced = is_sale and bool(selection.work_ids) and not (cells.names_a_site(row) or has_preset)
        sites = cells.sites_of(row, has_preset or offline_only or is_unplaced, self._notes)
        if offline_only:
            self._notes.append(_OFFLINE_WITH_SITES if sites else _OFFLINE_WITHOUT_SITES)
        elif is_unplaced:
            conditions.append(f"{UNKNOWN_SITE}{row['licensee'][:200]} (the license names no site)")
            self._notes.append(f"{row.place} names no site, so every use of its works needs review. Add the site.")
        return grant | {
            **selection._asdict(),
            "sites": sites,
            "max_size": cells.limit(row, "max_size", cells.longest_side) if size_is_in_pixels(row) else None,
            "unchecked": conditions + conditions_in(row["conditions_to_check"]),
            "offline_only": offline_only,
            "preset": preset_named(row["conforms_to"]) or "" if row["conforms_to"] else "",
        }

    def _selection(self, row: Row) -> LicensedWorks:
        """Return the works that a row names. If several columns name works, they must agree."""
        if row["work"] in ("", "*") and not is_blank(row["collection"]):
            return self._portfolio.select_collection(row["collection"])
        found, errors = dict[frozenset[str], tuple[str, LicensedWorks]](), []
        # In an export, the title only stands in for an id that this store does not have.
        names = _names(row)
        for name in (names[1:] and list(filter(self._portfolio.knows, names))) or names:
            if not (found and row["copyhound_id"]):
                try:
                    selection = self._portfolio.select(name)
                    found[frozenset(self._portfolio.works_of(selection.work_ids))] = name, selection
                except InputRefused as error:
                    errors.append(error)
        if len(found) > 1:
            raise InputRefused(f"{' and '.join(repr(name) for name, _ in found.values())} are different works.")
        for _, selection in found.values():
            return selection
        raise errors[0] if errors else InputRefused("it names no work. Give a title or id, or * for all works.")


def _names(row: Row) -> list[str]:
    return [row["work"], *(cell for column, _, cell in row.outranked if column == "work")] if row["work"] else []


def _cell(value: Any) -> str:
    if isinstance(value, list):
        return "; ".join(map(_cell, value))
    if isinstance(value, dict):
        value = json.dumps(value, ensure_ascii=False)
    if isinstance(value, float):
        return number_cell(value)
    return "" if value is None else clean_cell(str(value))
