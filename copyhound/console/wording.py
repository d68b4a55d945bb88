"""Template filters that format numbers, money and times for people to read."""

import re
import time
from datetime import UTC, date, datetime
from decimal import Decimal

from backends.clock import DAY, iso
from rights.discovery.model import found_by_in_words
from rights.texts import timecode

_UNITS = (("year", 365 * DAY), ("month", 30 * DAY), ("day", DAY), ("hour", 3600), ("minute", 60))
_EXACT_UNITS = (("week", 7 * DAY), ("day", DAY), ("hour", 3600), ("minute", 60), ("second", 1))
_OPTION = re.compile(r"--([a-z-]+)")


def number(count: float) -> str:
    return f"{count:,.0f}"


def counted(count: int, noun: str) -> str:
    return f"{number(count)} {noun}{'' if count == 1 else 's'}"


def money(amount: str | Decimal, currency: str = "") -> str:
    return f"{Decimal(amount):,f}\xa0{currency}".strip()


def words(name: str) -> str:
    return name.replace("_", " ")


def label(name: str) -> str:
    return words(name).capitalize().replace("Http", "HTTP").replace("Tls", "TLS").replace(" url", " URL")


def moment(when: float | str) -> str:
    """Return a Unix time or an ISO 8601 string as an ISO 8601 string."""
    return when if isinstance(when, str) else iso(when)


def exact(when: float | str) -> str:
    """Format a time to the minute, such as "3 May 2030, 14:05 UTC"."""
    at = datetime.fromisoformat(moment(when)).astimezone(UTC)
    return f"{day(at.date())}, {at:%H:%M} UTC"


def day(when: date | str) -> str:
    when = date.fromisoformat(when) if isinstance(when, str) else when
    return f"{when.day} {when:%b %Y}"


def relative(when: float | str) -> str:
    """Format a time relative to now, such as "2 days ago"."""
    seconds = time.time() - datetime.fromisoformat(moment(when)).timestamp()
    for unit, size in _UNITS:
        if abs(seconds) >= size:
            span = counted(round(abs(seconds) / size), unit)
            return f"{span} ago" if seconds > 0 else f"in {span}"
    return "just now" if seconds > -1 else "within a minute"


def is_past(when: float | str) -> bool:
    return datetime.fromisoformat(moment(when)).timestamp() <= time.time()


def period(seconds: float) -> str:
    """Format an interval to follow the word "every", such as "day" or "2 weeks"."""
    unit, size = next((each for each in _EXACT_UNITS if seconds % each[1] == 0), _EXACT_UNITS[-1])
    return counted(round(seconds / size), unit).removeprefix("1 ")


def without_flags(meaning: str) -> str:
    """Rewrite the command-line options in a status's description as the console's labels."""
    return _OPTION.sub(lambda found: f"“{found[1].replace('-', ' ').capitalize()}”", meaning)


def is_web_address(url: str) -> bool:
    return url.startswith(("http://", "https://"))


def without_scheme(url: str) -> str:
    return url.partition("://")[2] if is_web_address(url) else url


_FOR_TEXT = (number, money, counted, words, label, without_flags, is_web_address, without_scheme, found_by_in_words)
_FOR_TIMES = (moment, exact, day, relative, is_past, period, timecode)
FILTERS = {each.__name__: each for each in (*_FOR_TEXT, *_FOR_TIMES)}
