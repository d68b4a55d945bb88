"""Lists are read a page at a time, by a cursor that stays valid while records come and go."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

from backends.errors import InputRefused

Item = TypeVar("Item")
MAX_LIMIT = 1000
_POSITION = re.compile(r"\d{13}[a-z]{3}_[a-z2-7]{20}")
# Sorts after every position.
_END = "~"


@dataclass(frozen=True)
class Page(Generic[Item]):
    items: list[Item]
    next_cursor: str | None = None


def position(seconds: float, record_id: str) -> str:
    """A text that sorts records by time, and serves as the cursor after one of them."""
    return f"{max(0, round(seconds * 1000)):013d}{record_id}"


def id_at(position: str) -> str:
    return position[13:]


def position_before(cursor: str | None) -> str:
    """Where a list that runs newest first goes on."""
    return checked_cursor(cursor, _POSITION) or _END


def checked_cursor(cursor: str | None, form: re.Pattern[str]) -> str:
    if cursor and not (cursor.isascii() and form.fullmatch(cursor)):
        raise InputRefused("That cursor did not come from this list. Start again without one.")
    return cursor or ""


def check_limit(limit: int) -> None:
    if not 1 <= limit <= MAX_LIMIT:
        raise InputRefused(f"A page holds from 1 to {MAX_LIMIT} records.")


def newest(positions: list[str], limit: int) -> Page[str]:
    """A page of ids, from at least `limit + 1` of the newest positions of each source that has so many."""
    positions.sort(reverse=True)
    return Page([id_at(found) for found in positions[:limit]], positions[limit - 1] if positions[limit:] else None)


def every_item(read_page: Callable[[str | None], Page[Item]]) -> Iterator[Item]:
    page = read_page(None)
    yield from page.items
    while page.next_cursor:
        page = read_page(page.next_cursor)
        yield from page.items
