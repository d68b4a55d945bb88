"""Single cells: cleaning them, reading numbers and answers from them, and writing them safely."""

import re
import unicodedata
from decimal import Decimal

from backends.errors import InputRefused

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n", "＝", "＋", "－", "＠")
_INVISIBLE = re.compile(
    "[\x00-\x08\x0e-\x1b\x7f-\x84\x86-\x9f\xad\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff\ufffe\uffff]"
)
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*m")
_SURROGATE = re.compile("[\ud800-\udfff]")
_YES = {"yes", "y", "true", "t", "1", "x", "✓", "allowed", "permitted", "ja", "oui", "si", "sí", "wahr", "vrai"}
_NO = {"no", "n", "false", "f", "0", "none", "not allowed", "forbidden", "prohibited", "nein", "non", "falsch", "faux"}
_BLANKS = {"", "-", "--", "–", "—", "n/a", "na", "null", "none", "nan", "\\n"}
_AMBIGUOUS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = r"[1-9]\d{0,2}(?:(?P<group>[,. '’])\d{3})(?:(?P=group)\d{3})*"
_NUMBER = re.compile(rf"(?P<whole>{_GROUPED}|\d{{0,15}})(?:(?P<point>[.,])(?P<fraction>\d{{1,15}}))?")


def safe_cell(text: str) -> str:
    """Escape `text` so that a spreadsheet shows it and does not run it as a formula."""
    return f"'{text}" if text.startswith(_FORMULA_STARTS) or text.lstrip().startswith(_FORMULA_STARTS) else text


def clean_cell(text: str) -> str:
    """Normalise a cell: NFC, single spaces, and no invisible characters or formula escapes."""
    text = _INVISIBLE.sub("", _COLOUR_CODE.sub("", _SURROGATE.sub("\ufffd", text)))
    text = " ".join(unicodedata.normalize("NFC", text).split())
    if text.startswith("'") and text[1:].startswith(_FORMULA_STARTS):
        return text[1:]
    return text[2:-1] if re.fullmatch(r'="[^"]*"', text) else text


def number_cell(value: float) -> str:
    """Format a number as text that `read_amount` does not find ambiguous: 1.234 becomes "1.2340"."""
    shown = f"{value:.15g}"
    return shown + "0" if _AMBIGUOUS.fullmatch(shown) else shown


def is_blank(cell: str) -> bool:
    """Return whether the cell is empty or holds one of the usual ways to write "nothing here"."""
    return cell.casefold() in _BLANKS


def is_yes(cell: str) -> bool:
    return cell.casefold() in _YES


def is_no(cell: str) -> bool:
    return cell.casefold() in _NO


def read_yes_no(cell: str) -> bool:
    """Parse yes or no in any of several languages, or raise `InputRefused`."""
    answer = cell.casefold()
    if answer not in _YES | _NO:
        raise InputRefused(f"{cell!r} is neither yes nor no. Write one of them.")
    return answer in _YES


def read_count(cell: str) -> int:
    """Parse a whole number above zero. Both 1,200 and 1.200 mean twelve hundred."""
    number = _read_number(cell)
    if number != int(number) or number < 1:
        raise InputRefused(f"{cell!r} is not a whole number above zero. Leave it empty for no limit.")
    return int(number)


def read_amount(cell: str) -> Decimal:
    """Parse a decimal number, refusing one such as 1,200 whose mark could mean decimals or thousands."""
    if _AMBIGUOUS.fullmatch(cell):
        whole, rest = cell[:-4], cell[-3:]
        raise InputRefused(f"{cell!r} may have a decimal mark or a thousands mark. Write {whole}{rest} or {cell}0.")
    return _read_number(cell)


def _read_number(cell: str) -> Decimal:
    text = unicodedata.normalize("NFKC", cell).lstrip("'+")
    if re.fullmatch(r"\d([.,]\d{1,15})?[eE][+-]?0?\d", text):
        return Decimal(text.replace(",", "."))
    found = _NUMBER.fullmatch(text)
    if not found or not found[0] or (found["point"] and found["point"] == found["group"]):
        raise InputRefused(f"{cell!r} is not a number. Write it like 1200 or 49.50.")
    whole = re.sub(r"\D", "", found["whole"])
    return Decimal(f"{whole or 0}.{found['fraction'] or 0}")
