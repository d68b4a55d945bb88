"""Who may use which works, where and when."""

import json
from collections.abc import Callable
from datetime import date
from functools import partial
from itertools import groupby
from typing import Annotated, Literal, Self

from fastapi import File, Form, Query, Response, UploadFile
from pydantic import BaseModel, ConfigDict, Field, model_validator

from copyhound.api import decoder_tasks
from copyhound.api.access import Caller, CurrentCaller
from copyhound.api.conventions import (
    Body,
    Cursor,
    Json,
    Limit,
    Listing,
    OwnerField,
    OwnerQuery,
    Text,
    api_router,
    page_by_id,
)
from copyhound.api.downloads import download, file_route_options
from copyhound.api.previews import DELETES, DRY_RUN, DryRun, apply_or_preview, deletion_preview
from copyhound.api.records import LicenseImport, LicenseRecord, Record, Results
from copyhound.api.uploads import name_of, table_bytes
from rights.licenses import License, Licenses, granting
from rights.licenses.amending import amend_license
from rights.licenses.formats.rows import HEADINGS
from rights.licenses.history import history_of
from rights.tables.dates import DateOrder

router = api_router("licenses")
_EXPORTS = {
    "odrl": ("licenses.jsonld", "application/ld+json"),
    "rel": ("licenses.xml", "application/xml"),
    "csv": ("licenses.csv", "text/csv"),
}


Names = Text | Annotated[list[Text], Field(max_length=10_000)] | None
Day = date | Text | None
Count = Annotated[int, Field(gt=0)] | Text | None


class LicenseCells(BaseModel):
    """The columns of a license table. Their other headings work too, and so do values as a table has them."""

    model_config = ConfigDict(extra="allow")

    work: Names = Field("", description="A title, file name, path or either id, several of them, or * for all")
    collection: Text | None = Field("", description="With `work` as well, each gets a license")
    licensee: Text | None = ""
    domain: Names = Field("", description="Subdomains included. * for any site")
    url_prefix: Names = ""
    starts: Day = None
    ends: Day = Field(None, description="The last day of use")
    credit: Text | None = Field("", description="Text that the page must show")
    alteration: bool | Text | None = Field(True, description="Whether the work may be cropped or otherwise edited")
    max_size: Count = Field(None, description="Longest side of the copy, in pixels")
    max_pages: Count = None
    fee: Text | int | float | None = Field("", description="Such as `120 EUR`")
    currency: Text | None = ""
    fee_basis: Text | None = Field("", description="`flat`, `use` (the default), `month`, `quarter` or `year`")
    sold_on: Day = None
    paid_on: bool | Day = Field(None, description="The day, or true if it is not known")
    reference: Text | int | None = Field("", description="Such as an invoice number")
    license: Text | None = Field("", description="A Creative Commons license, such as `CC BY 4.0`, or a type")
    territory: Text | None = ""
    purpose: Text | None = Field("", description="Such as `Web` or `Print only`")
    conditions: Text | None = Field("", description="What only a person can check. Uses under it need review")

    @model_validator(mode="after")
    def _has_only_columns(self) -> Self:
        """Refuse unknown fields. In a table an unknown column is a condition, but here it is more likely a typo."""
        if unknown := [name for name in self.model_extra or () if not HEADINGS.column(name)]:
            raise ValueError(f"a license has no {unknown[0][:60]!r}. Put a further condition in `conditions`")
        return self

    def cells(self) -> Json:
        own = type(self).model_fields.keys() - LicenseCells.model_fields.keys()
        return {
            name: str(value) if isinstance(value, date) else value
            for name, value in self
            if name in self.model_fields_set - own
        }


class LicenseDraft(LicenseCells):
    owner: OwnerField = None


class LicenseChange(LicenseCells):
    """Only what is sent changes. Null or an empty text clears a term."""

    note: Text = Field("", description="Kept in the history")


class LicenseEnd(Body):
    on: date | None = Field(None, description="The last day of use. By default yesterday, so that it ends at once")


class ConditionMark(Body):
    condition: Text = Field(min_length=1, description="One of `unchecked`, or a part that only it has")
    met: bool = Field(True, description="False takes the mark back")
    note: Text = Field("", description="Kept in the history")


def described(caller: Caller, licenses: list[License]) -> list[Json]:
    services = caller.services
    return [
        record
        for owner_id, theirs in groupby(licenses, lambda license: license.owner_id)
        for record in granting.described(services.backends, services.owners.get(owner_id), list(theirs))
    ]


@router.get("/licenses", response_model=Listing[LicenseRecord])
def list_licenses(
    caller: CurrentCaller,
    owner: OwnerQuery = None,
    cursor: Cursor = None,
    limit: Limit = 50,
    reference: Annotated[str | None, Query(max_length=2000, description="Regardless of case")] = None,
    search: Annotated[str, Query(max_length=500, description="Words of the licensee, sites, reference or works")] = "",
) -> Json:
    store, owner_id = Licenses(caller.services.backends), caller.scope(owner)
    if reference is None:
        page = store.page(owner_id, cursor, limit, search)
    else:
        page = page_by_id(store.with_references(owner_id, [reference]), lambda license: license.id, cursor, limit)
    return {"items": described(caller, page.items), "next_cursor": page.next_cursor}


@router.post("/licenses", status_code=201, response_model=LicenseImport)
def add_license(
    caller: CurrentCaller,
    draft: LicenseDraft,
    sync: Annotated[bool, Query(description="Amend the license that has this reference, if there is one")] = False,
    dry_run: DryRun = False,
) -> Json:
    """Adds a license. The findings that it affects are judged again before the response."""
    owner, data = caller.owner(draft.owner), json.dumps([{"work": ""} | draft.cells()]).encode()
    backends, by = caller.services.backends, caller.principal.name
    imported = granting.import_licenses(
        backends, owner, data, "The form", dry_run, sync=sync, by=by, with_collections=True
    )
    return decoder_tasks.license_report(caller.services.backends, owner, imported)


@router.post("/licenses/import", response_model=LicenseImport)
async def import_licenses(
    caller: CurrentCaller,
    file: Annotated[UploadFile, File(description="CSV, XLSX, JSON, ODRL or MPEG-21 REL")],
    dry_run: Annotated[bool, Form(description=DRY_RUN)] = False,
    encoding: Annotated[str, Form(max_length=40, description="If it cannot be told")] = "",
    date_order: Annotated[DateOrder | None, Form(description="How to read 01/02/2030")] = None,
    owner: Annotated[str, Form(max_length=200, description="Only the operator needs it")] = "",
    fee_basis: Annotated[str, Form(max_length=40, description="For fees that state none. Default: `use`")] = "",
    sync: Annotated[bool, Form(description="A changed row amends the license that has its reference")] = False,
) -> Response:
    """Adds every license in the file, or none."""

    def run() -> str:
        return caller.services.decoders.run(
            decoder_tasks.import_licenses,
            caller.owner(owner),
            table_bytes(file),
            name_of(file),
            dry_run=dry_run,
            encoding=encoding or None,
            date_order=date_order,
            fee_basis=fee_basis or None,
            sync=sync,
            by=caller.principal.name,
        )

    return Response(await caller.services.in_slot(run, caller.owner_id), media_type="application/json")


@router.get("/licenses/export", **file_route_options("application/ld+json", "application/xml", "text/csv"))
def export_licenses(
    caller: CurrentCaller, format: Annotated[Literal["odrl", "rel", "csv"], Query()] = "odrl", owner: OwnerQuery = None
) -> Response:
    text = granting.export_licenses(caller.services.backends, caller.owner(owner), format)
    return download(text.encode(), *_EXPORTS[format])


@router.get("/licenses/{license_id}", response_model=LicenseRecord)
def get_license(caller: CurrentCaller, license_id: str) -> Json:
    return described(caller, [Licenses(caller.services.backends).get(license_id, caller.owner_id)])[0]


@router.patch("/licenses/{license_id}", response_model=LicenseRecord)
def change_license(caller: CurrentCaller, license_id: str, change: LicenseChange, dry_run: DryRun = False) -> Json:
    """Amends a license. It keeps its id, the change goes into its history, and its findings are judged again."""
    return _changed(caller, license_id, dry_run, partial(amend_license, changes=change.cells(), note=change.note))


@router.get("/licenses/{license_id}/history", response_model=Results[Record])
def get_license_history(caller: CurrentCaller, license_id: str) -> Json:
    """Lists a license's changes, oldest first. `changes` maps each field to its values before and after."""
    license = Licenses(caller.services.backends).get(license_id, caller.owner_id)
    return {"items": history_of(caller.services.backends, license.id)}


@router.post("/licenses/{license_id}/end", response_model=LicenseRecord)
def end_license(caller: CurrentCaller, license_id: str, end: LicenseEnd | None = None, dry_run: DryRun = False) -> Json:
    """Ends a license early and keeps it on record."""
    return _changed(caller, license_id, dry_run, partial(granting.end_license, on=end.on if end else None))


@router.post("/licenses/{license_id}/reopen", response_model=LicenseRecord)
def reopen_license(caller: CurrentCaller, license_id: str, dry_run: DryRun = False) -> Json:
    """Puts a license that was ended early back in force."""
    return _changed(caller, license_id, dry_run, granting.reopen_license)


@router.post("/licenses/{license_id}/conditions", response_model=LicenseRecord)
def mark_condition(caller: CurrentCaller, license_id: str, mark: ConditionMark, dry_run: DryRun = False) -> Json:
    """Marks a condition that a person must check as met, for every use under the license."""
    marking = partial(granting.mark_condition, condition=mark.condition, is_met=mark.met, note=mark.note)
    return _changed(caller, license_id, dry_run, marking)


@router.delete("/licenses/{license_id}", **DELETES)
def remove_license(caller: CurrentCaller, license_id: str, dry_run: DryRun = False) -> Response:
    """Deletes a license that was entered by mistake."""
    license = Licenses(caller.services.backends).get(license_id, caller.owner_id)
    remove = partial(granting.remove_license, caller.services.backends, license.id)
    if dry_run:
        return deletion_preview(caller, license.owner_id, remove)
    remove()
    return Response(status_code=204)


def _changed(caller: Caller, license_id: str, dry_run: bool, operation: Callable[..., tuple[License, int]]) -> Json:
    backends = caller.services.backends

    def change() -> Json:
        license, changed = operation(backends, license_id, by=caller.principal.name)
        return described(caller, [license])[0] | {"findings_changed": changed}

    return apply_or_preview(caller, Licenses(backends).get(license_id, caller.owner_id).owner_id, dry_run, change)
