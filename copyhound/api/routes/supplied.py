"""Evidence that an owner supplies for a page that Copyhound may not fetch."""

from datetime import date
from typing import Annotated

from fastapi import File, Form, UploadFile
from pydantic import Field

from copyhound.api import decoder_tasks
from copyhound.api.access import CurrentCaller
from copyhound.api.conventions import Json, api_router
from copyhound.api.records import FindingRecord, Record
from copyhound.api.uploads import name_of
from copyhound.discovery.supplied_files import MAX_BYTES

router = api_router("findings")


class SuppliedRecord(Record):
    items: list[FindingRecord] = Field(description="Empty if the file shows none of the owner's works")
    pictures: int = Field(description="How many pictures were checked")
    notes: list[str]


@router.post("/findings/supplied", response_model=SuppliedRecord)
async def supply_evidence(
    caller: CurrentCaller,
    file: Annotated[UploadFile, File(description="A screenshot, or a page saved as HTML, ZIP, MHTML or PDF")],
    url: Annotated[str, Form(max_length=8192, description="The page that the file shows. It is not fetched")],
    seen_on: Annotated[date | None, Form(description="The day on which the file was made. Unset: today")] = None,
    owner: Annotated[str, Form(max_length=200, description="Only the operator needs it")] = "",
) -> Json:
    """Matches the file's pictures, and records findings that say that the owner supplied their evidence."""

    def run() -> Json:
        owner_id, data = caller.owner(owner).id, file.file.read(MAX_BYTES + 1)
        return caller.services.decoders.run(decoder_tasks.supply_evidence, owner_id, url, data, name_of(file), seen_on)

    return await caller.services.in_slot(run, caller.owner_id)
