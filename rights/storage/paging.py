"""Cursor pagination. A cursor stays valid while records are added and deleted."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

from backends.database.derived import milliseconds
from backends.errors import InputRefused

Item = TypeVar("Item")
MAX_LIMIT = 1000
_POSITION = re.compile(r"\d{13}[a-z]{3}_[a-z2-7]{20}")


@dataclass(frozen=True)
class Page(Generic[Item]):
    """One page of a list. `next_cursor` fetches the next page, and is None if there is none."""

    items: list[Item]
    next_cursor: str | None = None


def position(seconds: float, record_id: str) -> str:
    """Return the cursor that follows a record in a list by date."""
    return f"{milliseconds(seconds):013d}{record_id}"


def parse_cursor(cursor: str) -> tuple[int, str]:
    """Return the milliseconds and the id in a cursor that `position` made."""
    return int(checked_cursor(cursor, _POSITION)[:13]), cursor[13:]


def checked_cursor(cursor: str | None, form: re.Pattern[str]) -> str:
    """Return the cursor, or "" for none. Raises `InputRefused` if it does not match `form`."""
    if cursor and not (cursor.isascii() and form.fullmatch(cursor)):
        raise InputRefused("That cursor did not come from this list. Start again without one.")
    return cursor or ""


def check_limit(limit: int) -> None:
    if not 1 <= limit <= MAX_LIMIT:
        raise InputRefused(f"A page holds from 1 to {MAX_LIMIT} records.")


def page_from_rows(found: list[Item], limit: int, cursor_after: Callable[[Item], str]) -> Page[Item]:
    """Return a page from a query that asked for one record more than `limit`, to learn whether another page follows."""
    return Page(found[:limit], cursor_after(found[limit - 1]) if found[limit:] else None)


def iterate_pages(read_page: Callable[[str | None], Page[Item]]) -> Iterator[Item]:
    """Yield the items of every page, calling `read_page` with each cursor in turn."""
    page = read_page(None)
    yield from page.items
    while page.next_cursor:
        page = read_page(page.next_cursor)
        yield from page.items
