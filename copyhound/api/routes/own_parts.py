"""The part of a work that is its owner's own."""

from typing import Annotated

from pydantic import Field

from copyhound.api import decoder_tasks
from copyhound.api.access import CurrentCaller
from copyhound.api.conventions import Body, Json, api_router
from copyhound.api.records import Record

router = api_router("works")
Share = Annotated[float, Field(ge=0, le=1, description="As a share of the upright picture's width or height")]


class OwnPart(Body):
    left: Share = 0
    top: Share = 0
    right: Share = 1
    bottom: Share = 1


class MarkedPart(Record):
    id: str
    own_part: list[float] | None
    skipped: list[str] = Field(description="Versions in which the part was not located. Mark them by their own ids")


@router.put("/works/{work_id}/own-part", response_model=MarkedPart)
async def mark_own_part(caller: CurrentCaller, work_id: str, part: OwnPart | None = None) -> Json:
    """Marks the part of a work that a copy has to show, in any version. With no body, the whole picture counts."""
    arguments = work_id, (part.left, part.top, part.right, part.bottom) if part else None, caller.owner_id
    return await caller.services.in_slot(
        lambda: caller.services.decoders.run(decoder_tasks.mark_part, *arguments), caller.owner_id
    )
