"""Editing and deleting many works at once."""

from typing import Literal

from pydantic import Field

from copyhound.api.access import CurrentCaller
from copyhound.api.conventions import Body, Json, Text, api_router
from copyhound.api.previews import DryRun
from copyhound.api.records import Record
from copyhound.operations import bulk_changes
from rights.catalog.works import MAX_KEYWORDS

router = api_router("works")
_DETAILS = {"collection", "creator", "credit", "notice", "license_url"}


class WorkSelection(Body):
    ids: list[Text] = Field(
        min_length=1, max_length=bulk_changes.MAX_WORKS, description="One that is unknown refuses them all"
    )


class BulkEdit(WorkSelection):
    collection: Text | None = None
    creator: Text | None = None
    credit: Text | None = None
    notice: Text | None = None
    license_url: Text | None = None
    clear: list[Literal["collection", "creator", "credit", "notice", "license_url"]] = Field(
        [], description="Fields to empty, unless they are given a text"
    )
    add_keywords: list[Text] = Field([], max_length=MAX_KEYWORDS)
    remove_keywords: list[Text] = Field([], max_length=MAX_KEYWORDS)


class EditedRecord(Record):
    changed: int


class DiscardedRecord(Record):
    deleted: list[str]
    archived: list[str] = Field(description="Works that have findings, or that a license names")
    kept: list[str] = Field(description="For an import: works that also have files from elsewhere")
    summary: str


@router.post("/works/bulk-edit", response_model=EditedRecord)
def edit_works(caller: CurrentCaller, change: BulkEdit, dry_run: DryRun = False) -> Json:
    """Changes every version of each work. Fields that are left out stay. Verdicts follow at once."""
    backends = caller.services.backends
    details = dict.fromkeys(change.clear, "") | change.model_dump(include=_DETAILS, exclude_none=True)
    edit = bulk_changes.WorkEdit(details, change.add_keywords, change.remove_keywords)
    changed, verdicts = bulk_changes.edit_works(
        backends, bulk_changes.works_named(backends, change.ids, caller.owner_id), edit, dry_run
    )
    return {"changed": changed} | (verdicts.public() if verdicts else {})


@router.post("/works/bulk-delete", response_model=DiscardedRecord)
def delete_works(caller: CurrentCaller, selection: WorkSelection, dry_run: DryRun = False) -> Json:
    """A work that has findings, or that a license names, is archived instead."""
    backends = caller.services.backends
    return bulk_changes.discard_works(
        backends, bulk_changes.works_named(backends, selection.ids, caller.owner_id), dry_run
    ).public()
