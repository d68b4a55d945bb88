"""What all routes under `/api/v1` share: authentication, common parameters and pagination."""

import json
import re
from collections.abc import AsyncIterator, Callable, Iterable
from itertools import islice
from typing import Annotated, Any, Generic, TypeVar

from fastapi import APIRouter, Depends, Query, Request
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, ConfigDict, Field

from copyhound.api.access import BEARER, GuardedRoute
from copyhound.api.problems import EXPECTED, Problem
from rights.storage.paging import MAX_LIMIT, Page, checked_cursor

PREFIX = "/api/v1"
JSON_LINES = "application/x-ndjson"
Item = TypeVar("Item")
Json = dict[str, Any]

_ID, _RANK = re.compile(r"[a-z]{3}_[a-z2-7]+"), re.compile(r"\d{1,9}")
_OWNER = "An owner's name or id. Only the operator needs it"
Text = Annotated[str, Field(max_length=2000)]
OwnerField = Annotated[str | None, Field(max_length=200, description=_OWNER)]
OwnerQuery = Annotated[str | None, Query(max_length=200, description=_OWNER)]
Cursor = Annotated[str | None, Query(max_length=300, description="The `next_cursor` of the page before")]
Limit = Annotated[int, Query(ge=1, le=MAX_LIMIT, description="Records on a page")]


class Body(BaseModel):
    """The base of JSON request bodies. An unknown field is refused, so that a misspelt one is not silently ignored."""

    model_config = ConfigDict(extra="forbid")


class Listing(BaseModel, Generic[Item]):
    items: list[Item]
    next_cursor: str | None = Field(description="Null on the last page")


def api_router(tag: str) -> APIRouter:
    """Return a router under `/api/v1` whose routes require an API key or a session."""
    return APIRouter(prefix=PREFIX, tags=[tag], route_class=GuardedRoute, dependencies=[Depends(BEARER)])


def listing(page: Page[Item], show: Callable[[Item], Any]) -> Json:
    """Return a page as JSON, with `show` applied to each item."""
    return {"items": [show(item) for item in page.items], "next_cursor": page.next_cursor}


def page_by_id(records: Iterable[Item], id_of: Callable[[Item], str], cursor: str | None, limit: int) -> Page[Item]:
    """Paginate a short in-memory list in id order, so that removing a record does not shift later pages."""
    after = checked_cursor(cursor, _ID)
    later = sorted((record for record in records if id_of(record) > after), key=id_of)
    return Page(later[:limit], id_of(later[limit - 1]) if later[limit:] else None)


def page_by_rank(records: Iterable[Item], cursor: str | None, limit: int) -> Page[Item]:
    """Paginate by offset, keeping the list's order. Pages can shift if the list changes between requests."""
    start = int(checked_cursor(cursor, _RANK) or 0)
    found = list(islice(records, start, start + limit + 1))
    return Page(found[:limit], str(start + limit) if found[limit:] else None)


async def per_file_response(request: Request, results: AsyncIterator[Json], total: int) -> Json | StreamingResponse:
    """Return all results as one JSON object, or stream each as it is ready if the client accepts JSON lines."""
    if JSON_LINES not in request.headers.get("Accept", ""):
        return {"items": [result async for result in results]}

    async def lines() -> AsyncIterator[str]:
        try:
            async for result in results:
                yield json.dumps(result) + "\n"
        except EXPECTED as error:  # The status has been sent, so the problem is the last line.
            yield Problem.of(error).model_dump_json() + "\n"

    return StreamingResponse(lines(), 200, {"X-Total-Files": str(total), "X-Accel-Buffering": "no"}, JSON_LINES)
