"""Parses dates as people write them.

Nothing is guessed: 01/02/2024 is read only if another date in the file, or the caller, gives the order.
"""

import calendar
import re
import unicodedata
from collections.abc import Iterable
from datetime import date, timedelta
from typing import Literal

from backends.errors import InputRefused

DateOrder = Literal["dmy", "mdy"]

# English, German, French, Spanish, Italian, Dutch and Portuguese, without accents.
_MONTHS = (
    "january januar janner janvier enero gennaio januari janeiro",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz mrz mars marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_TIME = re.compile(r"(?:t|,? (?:at )?)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?(?:z|utc|gmt|[+-]\d\d:?\d*)?$")
_FILLERS = re.compile(r"^(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?\b|\b(?:of|de)\b")
_ORDINAL = re.compile(r"(?<=\d)(?:st|nd|rd|th|er)\b")
_YEAR_LAST = re.compile(r"(\d\d?)([/.-]) ?(\d\d?)\2 ?(\d{4}|\d\d)\.?")
_SPREADSHEET_EPOCH = date(1899, 12, 30)


class DateReader:
    """Reads the dates of one file, which all put day and month in the same order."""

    def __init__(self, cells: Iterable[str], order: DateOrder | None = None) -> None:
        shown: set[DateOrder] = set()
        for found in filter(None, (_YEAR_LAST.fullmatch(_plain(cell)) for cell in set(cells))):
            if int(found[1]) > 12 >= int(found[3]):
                shown.add("dmy")
            elif int(found[3]) > 12 >= int(found[1]):
                shown.add("mdy")
        self._known: dict[tuple[str, bool], date] = {}
        self.order = order or (shown.pop() if len(shown) == 1 else None)

    def read(self, cell: str, *, last: bool = False) -> date:
        """Parse a date. A bare year or month means its first day, or with `last` its last day."""
        if (cell, last) not in self._known:
            self._known[cell, last] = self._read(cell, last)
        return self._known[cell, last]

    def _read(self, cell: str, last: bool) -> date:
        try:
            year, month, day = self._parts(cell)
            month = (12 if last else 1) if month is None else month
            if day is None:
                day = calendar.monthrange(year, month)[1] if last else 1
            if year < 1900:
                raise ValueError(year)
            return date(year, month, day)
        except (ValueError, OverflowError):
            raise InputRefused(f"{cell[:60]!r} is not a date. Write it like 2025-03-31.") from None

    def _parts(self, cell: str) -> tuple[int, int | None, int | None]:
        text = _plain(cell)
        if found := _YEAR_LAST.fullmatch(text):
            first, second = int(found[1]), int(found[3])
            day, month = (first, second) if self._day_first(cell, first, second, found[2]) else (second, first)
            return _year(found[4]), month, day
        if re.fullmatch(r"[2-7]\d{4}(\.\d+)?", text):  # A date cell that lost its format: days since the epoch.
            return (_SPREADSHEET_EPOCH + timedelta(days=int(text[:5]))).timetuple()[:3]
        if re.fullmatch(r"\d{8}", text):
            return int(text[:4]), int(text[4:6]), int(text[6:])
        months = [_month(word) for word in re.findall(r"[a-z]+", text)]
        match months, re.findall(r"\d+", text):
            case [[], [year, *rest]] if len(year) == 4 and len(rest) <= 2:
                return int(year), int(rest[0]) if rest else None, int(rest[1]) if rest[1:] else None
            case [[], [number, year]] if len(year) == 4:
                return int(year), int(number), None
            case [[named], [year]] if len(year) == 4:
                return int(year), named, None
            case [[named], [year, number]] if len(year) == 4:
                return int(year), named, int(number)
            case [[named], [number, year]]:
                return _year(year), named, int(number)
        raise ValueError(text)

    def _day_first(self, cell: str, first: int, second: int, separator: str) -> bool:
        if self.order:
            return self.order == "dmy"
        if max(first, second) > 12 or first == second:
            return second <= 12
        if separator == "." or 0 in (first, second):  # Where dates are written with dots, the day comes first.
            return True
        raise InputRefused(
            f"{cell!r} is ambiguous: {first} {calendar.month_name[second]} or {calendar.month_name[first]} {second}. "
            "Write dates like 2025-03-31, or give --date-order dmy or mdy."
        )


def months_after(day: date, months: int) -> date:
    """Return the same day of a later month, or that month's last if it is shorter."""
    year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
    if year > date.max.year:
        return date.max
    return date(year, month + 1, min(day.day, calendar.monthrange(year, month + 1)[1]))


def _plain(cell: str) -> str:
    letters = unicodedata.normalize("NFKD", cell.casefold().removeprefix("'"))
    text = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return _ORDINAL.sub("", _FILLERS.sub("", _TIME.sub("", text))).strip(" ,")


def _month(word: str) -> int:
    matching = [n for n, names in enumerate(_MONTHS, 1) if any(name.startswith(word) for name in names.split())]
    if len(word) < 3 or len(matching) != 1:
        raise ValueError(word)
    return matching[0]


def _year(digits: str) -> int:
    return int(digits) + (0 if len(digits) != 2 else 2000 if digits < "70" else 1900)
