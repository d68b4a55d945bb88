"""Amounts of money and their currencies, in a cell's text, its number format or its heading."""

import re
import unicodedata
from decimal import Decimal
from functools import lru_cache

from backends.errors import InputRefused
from rights.tables.cells import read_amount

_SIGNS = {"€": "EUR", "£": "GBP", "US$": "USD"}
_WORDS = {"EURO": "EUR", "EUROS": "EUR", "FR.": "CHF", "SFR.": "CHF", "SFR": "CHF", "ZŁ": "PLN", "KČ": "CZK"}
_CURRENCY = re.compile(r"[A-Z]{3}|[A-Z]{0,2}[$¢-¥₠-⃀]")
_MONEY = re.compile(
    r"(?P<before>[^\d.,+(-]*)(?P<amount>[\d.,+][\d.,'’ ]*?(?:[eE][+-]?\d+)?)(?:[.,]-)? ?(?P<after>[^\d.,]*)"
)
_WORD = re.compile(r"(?<![^\W\d])(euros?|s?fr\.|sfr|zł|kč)(?![^\W\d])", re.IGNORECASE)
_NEGATIVE = re.compile(r"([^\d(]*)\((.*)\)(\D*)|(\D*?)[-−–] ?(.*\d.*)|(.*\d) ?-( ?\D*)")
# Signs that several currencies share, by the Windows locale that a number format names.
_BY_LOCALE = {
    "$": {0x409: "USD", 0x1009: "CAD", 0xC0C: "CAD", 0xC09: "AUD", 0x1409: "NZD", 0x80A: "MXN"},
    "¥": {0x411: "JPY", 0x804: "CNY"},
    "KR": {0x41D: "SEK", 0x414: "NOK", 0x406: "DKK"},
}
# Three letters in a heading or a format's text may be any word, so there only these count.
COMMON_CURRENCIES = ("EUR", "USD", "GBP", "CHF", "CAD", "AUD", "NZD", "JPY", "SEK", "NOK", "DKK", "PLN", "CZK")
_IN_TEXT = re.compile(rf"\b(?:{'|'.join(COMMON_CURRENCIES)}|EUROS?|ZŁ|KČ)\b|\bS?FR\.|(?:\b[A-Z]{{1,2}})?[$£¥₠-⃀]")


class FormattedAmount(str):
    """A number from a workbook, with the currency or the percentage that its cell's format shows."""

    currency = ""
    percentage = ""


def currency_code(text: str) -> str:
    """Return the ISO 4217 code for an unambiguous sign such as "€". Any other text is returned in upper case."""
    return _SIGNS.get(text.strip(), text.strip().upper())


def read_money(cell: str) -> tuple[Decimal, str]:
    """Parse an amount that is not negative. Returns it with its currency, which is empty if the cell names none."""
    found = _MONEY.fullmatch(unicodedata.normalize("NFKC", cell[:60]).lstrip("'"))
    currency = currency_code(found["before"] + found["after"]) if found else ""
    if not found or (currency and not _CURRENCY.fullmatch(currency)):
        raise InputRefused(f"{cell[:60]!r} is not an amount. Write it like 49.50 or 49.50 EUR.")
    return read_amount(found["amount"]), currency


def read_signed_money(cell: str) -> tuple[Decimal, str]:
    """Like `read_money`, and also -50, (50) and 50- as accountants write them, and currencies in words."""
    if re.fullmatch(r"[0-9]{1,12}(\.[0-9]{1,2})?", cell):
        return Decimal(cell), ""
    text = _WORD.sub(lambda word: _WORDS.get(word[0].upper(), word[0]), cell[:60].lstrip("'"))
    text = re.sub(r"(?<=\d)[.,][-–]+", "", text)
    negative = _NEGATIVE.fullmatch(text)
    amount, currency = read_money("".join(filter(None, negative.groups())) if negative else text)
    return -amount if negative and amount else amount, currency


@lru_cache(maxsize=256)
def currency_in(text: str) -> str:
    """Return the currency that a heading such as "Betrag in €" names, if any."""
    found = _IN_TEXT.search(text.upper().replace("_", " "))
    return _WORDS.get(found[0], currency_code(found[0])) if found else ""


@lru_cache(maxsize=256)
def currency_of_format(number_format: str) -> str:
    """Return the currency that an Excel number format shows, such as `#,##0.00 [$€-407]`, if any."""
    positive = number_format.split(";")[0]
    if found := re.search(r"\[\$([^\]-]+)(?:-([0-9A-Fa-f]+)\]|-[^\]]*\]|\])", positive):
        sign, locale = found[1].upper().replace("\\", "").strip(), int(found[2] or "0", 16) & 0xFFFF
        return _BY_LOCALE.get(sign.rstrip("."), {}).get(locale) or _WORDS.get(sign) or currency_code(sign)
    # `_x` and `*x` only pad the cell, and brackets hold colours and locales.
    return currency_in(re.sub(r'\[[^\]]*\]|[_*].|[\\"]', "", positive).replace("0", " "))
