"""Reads what a row says of its sale: the fee and its basis, the date, and the payment."""

import re
from contextlib import suppress
from datetime import date, timedelta
from decimal import Decimal
from typing import Any

from backends.errors import InputRefused
from backends.texts import searchable
from rights.licenses.formats import cells
from rights.licenses.formats.restrictions import UNLIMITED
from rights.tables import Row
from rights.tables.cells import is_blank, is_no, is_yes
from rights.tables.dates import DateReader, months_after
from rights.tables.money import currency_code, currency_in, read_signed_money

_PER = r"(?:per|a|each|for each|pro|je|par|/) ?"
# Each basis and period, as it is written in lower case without accents.
_BASES = {
    ("use", None): rf"(?:{_PER})?(?:use|usage|page|nutzung|seite|utilisation)",
    (
        "flat",
        None,
    ): r"flat(?: fee| rate)?|one[ -]?(?:off|time)|once|fixed|lump sum|pauschale?|einmalig|forfait(?:aire)?",
    ("period", "month"): rf"(?:{_PER})?(?:month|monat|mois)|monthly|monatlich|mensuel(?:le)?",
    ("period", "quarter"): rf"(?:{_PER})?(?:quarter|quartal|trimestre)|quarterly|vierteljahrlich|trimestriel(?:le)?",
    ("period", "year"): rf"(?:{_PER})?(?:year|annum|jahr|an)|yearly|annual(?:ly)?|p\. ?a\.?|jahrlich|annuel(?:le)?",
    ("period", None): rf"(?:{_PER})?(?:period|zeitraum|periode)|periodic|recurring|subscription",
}
_BASIS = {basis: re.compile(pattern) for basis, pattern in _BASES.items()}
_AFTER_AMOUNT = re.compile(r"(.*\d.*?) ?((?:/|\b(?:per|pro|par|je|flat|pauschal|p\. ?a)\b).*)", re.IGNORECASE)
_FREE = re.compile(r"free( of charge)?|gratis|gratuit|kostenlos|honorarfrei|no (fee|charge)")
_STATUS = re.compile(r"((payment|invoice|zahlungs|rechnungs) ?)?(status|statut)|payment|etat|paiement|zahlung")
_PAID = re.compile(r"(?:paid|settled|received|bezahlt|beglichen|payee?|reglee?)(?: in full| on| am| le)?:? ?")
_UNPAID = re.compile(
    r"un(paid|bezahlt)|not (yet )?paid|not yet|open|(over)?due|outstanding|pending|sent|invoiced|offen|ausstehend"
    r"|(uber)?fallig|gemahnt|impayee?|non (paye|regle)e?|en attente|a payer|0"
)
_CANCELLED = re.compile(r"cancell?ed|void(ed)?|storniert|storno|annulee?")
_TOTAL = re.compile(
    r"\b(sub-?)?totals?\b|\b(sum|(zwischen|gesamt|jahres|monats|end)?summe|gesamt\w*|insgesamt|totaux|somme|ubertrag)\b"
    r"|^(vat|mwst|tva|balance|outstanding|carried forward)\b"
)
_PLACEHOLDERS = {"?", "x", "yes", "ja", "oui", "tbd", "tbc", "tba", "draft", "paid", "cash", "folgt", "à venir"}
_DURATION = re.compile(r"(\d{1,3}) ?(?:(y|yrs?|years?|jahre?|ans?)|months?|monate?|mois)")


def sale_of(row: Row, dates: DateReader, notes: list[str]) -> dict[str, Any]:
    """Return the fields of `Terms` that concern money. `fee_basis` is among them only if the row states one."""
    sale = _fee(row, notes)
    if not is_blank(row["sold_on"]) and not (is_yes(row["sold_on"]) or is_no(row["sold_on"])):
        sale["sold_on"] = cells.read(row, "sold_on", dates.read)
    sale |= cells.read(row, "paid_on", lambda cell: _payment(cell, sale, dates))
    said = [cell for column, _, cell in row.outranked if column == "paid_on" and is_yes(cell)]
    for heading, cell in list(row.others.items()):
        status = searchable(cell)
        if _STATUS.fullmatch(searchable(heading)) and (_PAID.fullmatch(status) or _UNPAID.fullmatch(status)):
            said += filter(_PAID.fullmatch, [searchable(row.others.pop(heading))])
    return sale | {"marked_paid": True} if said and "paid_on" not in sale else sale


def basis_named(text: str) -> dict[str, Any]:
    """Return the `fee_basis` and `fee_period` that words such as "flat" or "per year" stand for."""
    spelled = searchable(text.replace("_", " "))
    for (basis, period), pattern in _BASIS.items():
        if pattern.fullmatch(spelled):
            return {"fee_basis": basis, "fee_period": period}
    raise InputRefused(f"{text[:60]!r} is not a fee basis. Write flat, per use, per month, per quarter or per year.")


def is_placeholder(reference: str) -> bool:
    """Return whether an invoice cell only says that there is no invoice, or that there is one."""
    word = reference.casefold()
    return is_blank(word) or is_no(word) or word in _PLACEHOLDERS or bool(_UNPAID.fullmatch(word))


def is_cancelled(row: Row) -> bool:
    return any(_CANCELLED.fullmatch(searchable(cell)) for cell in row.others.values())


def is_total(row: Row) -> bool:
    """Return whether the row is labelled like a sum."""
    return any(_TOTAL.search(searchable(cell)) for _, cell in row.pairs if 0 < len(cell) < 60)


def last_day_of(duration: str, starts: date | None) -> date | None:
    """Return the last day of a term such as "2 years", if both it and its first day are known."""
    if not (starts and (found := _DURATION.fullmatch(duration.casefold())) and int(found[1])):
        return None
    return months_after(starts, int(found[1]) * (12 if found[2] else 1)) - timedelta(days=1)


def _fee(row: Row, notes: list[str]) -> dict[str, Any]:
    cell, heading = row["fee"], row.headings.get("fee", "")
    if is_blank(cell) or UNLIMITED.fullmatch(cell.casefold()):
        return {}
    split = _AFTER_AMOUNT.fullmatch(cell[:80])
    amount = "0" if _FREE.fullmatch(cell.casefold()) else split[1] if split else cell
    fee, typed = cells.read(row, "fee", lambda _: read_signed_money(amount))
    listed = "" if is_blank(row["currency"]) else currency_in(row["currency"]) or currency_code(row["currency"])
    if typed.isalpha() and listed and typed != listed:
        raise InputRefused(f"the fee is in {typed}, but the currency is {row['currency']!r}. Keep one.")
    shown = getattr(cell, "currency", "")
    if shown.isalpha() and listed and shown != listed:
        notes.append(f"{row.place}: the fee is formatted as {shown}. Its currency column says {listed}, which counts.")
    if currency_in(row.remarks.get("fee", "")) or _basis_in(row.remarks.get("fee", "")):
        del row.remarks["fee"]
    basis = cells.read(row, "fee", lambda _: basis_named(split[2])) if split else _basis_in(heading)
    for column in ("fee_basis", "fee_period"):
        if not is_blank(row[column]) and (column == "fee_basis" or basis.get("fee_basis", "period") == "period"):
            basis = cells.read(row, column, basis_named)
    return {"fee": fee, "currency": listed or typed or shown or currency_in(heading), **basis}


def _basis_in(heading: str) -> dict[str, Any]:
    found = re.search(r"flat|one.?off|pauschale?|forfait|annual|yearly|monthly|per.?(use|year|month)", heading.lower())
    return basis_named(found[0]) if found else {}


def _payment(cell: str, sale: dict[str, Any], dates: DateReader) -> dict[str, Any]:
    if is_blank(cell) or is_no(cell) or _UNPAID.fullmatch(spelled := searchable(cell)):
        return {}
    if is_yes(cell) or _PAID.fullmatch(spelled) or cell in ("✔", "ok", "OK"):
        return {"marked_paid": True}
    with suppress(InputRefused):  # Some ledgers repeat the amount once it has come in.
        if read_signed_money(cell)[0] == sale.get("fee"):
            return {"marked_paid": True}
        if read_signed_money(cell)[0] == Decimal(0):
            return {}
    # 1900 or 2000 is far more likely a part of the fee than a year.
    if re.fullmatch(r"\d{1,4}([.,]\d\d?)?", cell):
        raise InputRefused(f"{cell!r} is neither a date nor the whole fee. Give a part payment a row of its own.")
    return {"paid_on": dates.read(_PAID.sub("", spelled) if _PAID.match(spelled) else cell)}
