"""“Not my picture”, and taking it back."""

from fastapi import Response
from pydantic import Field

from copyhound.api import decoder_tasks
from copyhound.api.access import CurrentCaller
from copyhound.api.conventions import Body, Cursor, Json, Limit, Listing, Text, api_router, listing, page_by_rank
from copyhound.api.downloads import file_route_options, picture
from copyhound.api.records import RejectionOutcome, RejectionRecord
from copyhound.operations.rejecting import undo_rejection
from rights.catalog.rejections import Rejection, Rejections

router = api_router("findings")


class Rejecting(Body):
    note: Text = Field("", description="Kept in the finding's history")
    sha256: Text | None = Field(None, description="A copy's `media_sha256`. By default the verdict's copy")


@router.post("/findings/{finding_id}/reject", response_model=RejectionOutcome)
async def reject_picture(caller: CurrentCaller, finding_id: str, rejecting: Rejecting | None = None) -> Json:
    """Says that the finding's picture is not the work. It and near-identical files are not raised for it again."""
    told = rejecting or Rejecting()
    arguments = finding_id, caller.principal.name, told.note, caller.owner_id, told.sha256
    return await caller.services.in_slot(
        lambda: caller.services.decoders.run(decoder_tasks.reject, *arguments), caller.owner_id
    )


@router.get("/works/{work_id}/rejections", response_model=Listing[RejectionRecord])
def list_rejections(caller: CurrentCaller, work_id: str, cursor: Cursor = None, limit: Limit = 50) -> Json:
    """The pictures that were said not to be this work, newest first."""
    work = caller.services.works.get(work_id, caller.owner_id)
    return listing(page_by_rank(Rejections(caller.services.backends).of_work(work.id), cursor, limit), Rejection.public)


@router.get("/rejections/{rejection_id}/preview", **file_route_options("image/jpeg"))
def get_rejected_picture(caller: CurrentCaller, rejection_id: str) -> Response:
    backends = caller.services.backends
    return picture(backends.blobs.get(Rejections(backends).get(rejection_id, caller.owner_id).preview_blob))


@router.delete("/rejections/{rejection_id}", response_model=RejectionOutcome)
def take_back_rejection(caller: CurrentCaller, rejection_id: str) -> Json:
    """Reopens the findings that it dismissed, and lets the picture be raised again."""
    return undo_rejection(caller.services.backends, rejection_id, caller.principal.name, caller.owner_id).public()
