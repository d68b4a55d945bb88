"""What was found: lists, review, pictures, evidence and notices."""

from dataclasses import asdict
from datetime import date
from functools import partial
from typing import Annotated, Literal

from fastapi import Depends, File, Query, Response, UploadFile
from pydantic import Field

from backends.errors import InputRefused, NotFound
from copyhound.api import decoder_tasks
from copyhound.api.access import Caller, CurrentCaller
from copyhound.api.conventions import Body, Cursor, Json, Limit, Listing, OwnerQuery, Text, api_router, listing
from copyhound.api.downloads import evidence_download, file_route_options, picture
from copyhound.api.previews import DryRun, apply_or_preview
from copyhound.api.records import FindingDetails, FindingRecord, GroupRecord, Results, VerificationRecord
from copyhound.api.routes.evidence import AudienceQuery
from copyhound.api.routes.works import get_preview
from copyhound.api.uploads import whole_zip
from copyhound.operations.filtering import checked
from copyhound.operations.rechecking import start_recheck
from rights import notices
from rights.evidence.export import compared_file, write_export
from rights.evidence.store import ALIGNED_PREVIEW, COPY_PREVIEW, SCREENSHOT, WORK_FRAME, EvidenceStore
from rights.findings import Dimension, Filters, Finding, Order, State, Totals
from rights.findings.model import Confidence, Provenance
from rights.findings.undoing import require_state
from rights.licenses import granting
from rights.rules.verdicts import Verdict
from rights.storage.paging import MAX_LIMIT

router = api_router("findings")
_FILES = {"work": WORK_FRAME, "copy": COPY_PREVIEW, "aligned": ALIGNED_PREVIEW, "screenshot": SCREENSHOT}


class Review(Body):
    state: State | None = Field(None, description="Confirming a possible match lets it be judged infringing")
    note: Text = Field("", description="Kept in the history, and shown in exports")
    if_state: State | None = Field(None, description="Answer 409, and change nothing, unless this is the state now")


class BulkReview(Review):
    ids: list[Text] = Field(min_length=1, max_length=MAX_LIMIT)
    if_states: dict[Text, State] = Field({}, max_length=MAX_LIMIT, description="`if_state` for each id")


class Allowance(Body):
    all_works: bool = Field(False, description="Allow all the owner's works there")


def _filters(
    caller: CurrentCaller,
    verdict: Annotated[list[Verdict] | None, Query(description="Repeatable")] = None,
    state: Annotated[list[State] | None, Query(description="Repeatable")] = None,
    confidence: Confidence | None = None,
    present: Annotated[bool | None, Query(description="Whether the copy is still up")] = None,
    provenance: Annotated[Provenance | None, Query(description="Where the page was read")] = None,
    site: Annotated[str | None, Query(max_length=300, description="A whole site, such as example.org")] = None,
    work_id: Annotated[str | None, Query(max_length=80)] = None,
    owner: OwnerQuery = None,
    since: Annotated[date | None, Query(description="First seen on this day in UTC, or later")] = None,
    until: Annotated[date | None, Query(description="First seen on this day in UTC, or earlier")] = None,
    crawl_id: Annotated[str | None, Query(max_length=80, description="Any crawl that saw the finding")] = None,
    license_id: Annotated[str | None, Query(max_length=80, description="The license that the verdict rests on")] = None,
    collection: Annotated[str | None, Query(max_length=2000)] = None,
    search: Annotated[
        str, Query(max_length=500, description="Words in the page's URL or title, or the work's title")
    ] = "",
) -> Filters:
    filters = Filters(
        owner_id=caller.scope(owner),
        verdicts=verdict or (),
        states=state or (),
        confidence=confidence,
        present=present,
        provenance=provenance,
        site=site,
        work_id=work_id,
        since=since,
        until=until,
        crawl_id=crawl_id,
        license_id=license_id,
        collection=collection,
        text=search,
    )
    return checked(caller.services.backends, filters, caller.owner_id)


Filtered = Annotated[Filters, Depends(_filters)]


@router.get("/findings", response_model=Listing[FindingRecord])
def list_findings(
    caller: CurrentCaller, filters: Filtered, cursor: Cursor = None, limit: Limit = 50, order: Order = "date"
) -> Json:
    """Lists findings. `order` puts the newest, the oldest or the best match first, or sorts by site."""
    return listing(caller.services.findings.page(filters, cursor, limit, order), Finding.public)


@router.get("/findings/totals")
def count_findings(caller: CurrentCaller, filters: Filtered) -> Totals:
    return caller.services.findings.totals(filters)


@router.get("/findings/groups", response_model=Listing[GroupRecord])
def group_findings(
    caller: CurrentCaller, filters: Filtered, by: Dimension = "site", cursor: Cursor = None, limit: Limit = 50
) -> Json:
    """Sites or works with their counts, largest first."""
    return listing(caller.services.findings.groups(by, filters, cursor, limit), asdict)


@router.post("/findings/review", response_model=Results[FindingRecord])
def review_findings(caller: CurrentCaller, review: BulkReview) -> Json:
    """Sets the review state or adds a note on several findings. If any of the ids is unknown, none is changed."""
    findings = {finding.id: finding for finding in (_visible(caller, each) for each in review.ids)}.values()
    for finding in findings:
        require_state(finding, review.if_states.get(finding.id, review.if_state))
    return {"items": [_reviewed(caller, finding, review).public() for finding in findings]}


@router.post("/findings/verify", response_model=VerificationRecord)
async def verify_evidence(
    caller: CurrentCaller, file: Annotated[UploadFile, File(description="A ZIP of a finding's or a case's evidence")]
) -> Json:
    """Checks that no file of an export has changed, and its timestamps. It reads the ZIP alone, and no record."""

    def run() -> Json:
        with whole_zip(file).on_disk() as path:
            return caller.services.decoders.run(decoder_tasks.verify_evidence, path)

    return await caller.services.in_slot(run, caller.owner_id)


@router.get("/findings/{finding_id}", response_model=FindingDetails)
def get_finding(caller: CurrentCaller, finding_id: str) -> Json:
    return _visible(caller, finding_id).detailed()


@router.patch("/findings/{finding_id}", response_model=FindingDetails)
def review_finding(caller: CurrentCaller, finding_id: str, review: Review) -> Json:
    """Sets the review state, adds a note, or both."""
    return _reviewed(caller, _visible(caller, finding_id), review).detailed()


@router.post("/findings/{finding_id}/allow", response_model=FindingRecord)
def allow_site(
    caller: CurrentCaller, finding_id: str, allowance: Allowance | None = None, dry_run: DryRun = False
) -> Json:
    """Makes a license for the finding's site, or its account on a shared platform, with no conditions.

    `allowance` has what it takes to undo that: the license, whether it is new, and the day on which it had been ended.
    """
    finding, all_works = _visible(caller, finding_id), bool(allowance and allowance.all_works)

    def allow() -> Json:
        _, stored = granting.allowance_for(caller.services.backends, finding, all_works)
        license = granting.allow_site(caller.services.backends, finding, all_works)
        made = {"license_id": license.id, "is_new": not stored, "had_ended_on": stored and stored.ended_on}
        return _visible(caller, finding_id).public() | {"allowance": made}

    return apply_or_preview(caller, finding.owner_id, dry_run, allow)


@router.post("/findings/{finding_id}/recheck", status_code=202)
def recheck_finding(caller: CurrentCaller, finding_id: str) -> dict[str, list[str]]:
    """Fetches its pages and files again. While one check runs, asking again gives the same crawls."""
    finding = _visible(caller, finding_id)
    return {"crawl_ids": start_recheck(caller.services.backends, finding.id, [finding])}


@router.get("/findings/{finding_id}/pictures/{which}", **file_route_options("image/jpeg", "image/png"))
def get_finding_picture(
    caller: CurrentCaller,
    finding_id: str,
    which: Literal["work", "copy", "aligned", "screenshot"],
    evidence_id: Annotated[str | None, Query(max_length=80, description="By default the verdict's capture")] = None,
) -> Response:
    """Returns one of a finding's pictures. `aligned` is the copy warped into the work's frame. For a video, `work` is
    the frame that the copy shows.
    """
    finding = _visible(caller, finding_id)
    try:
        data = EvidenceStore(caller.services.backends.blobs).read(finding, _FILES[which], evidence_id)
    except NotFound:
        if which != "work":
            raise
        file = compared_file(caller.services.backends, finding)
        return get_preview(caller, file.id)
    return picture(data, "image/png" if which == "screenshot" else "image/jpeg")


@router.get("/findings/{finding_id}/evidence", **file_route_options("application/zip"))
def download_evidence(caller: CurrentCaller, finding_id: str, audience: AudienceQuery = "lawyer") -> Response:
    """The captures, the original, their timestamps, reports, and a manifest whose digest is in `X-Manifest-SHA256`."""
    finding = _visible(caller, finding_id)
    write = partial(write_export, caller.services.backends, finding, audience=audience)
    return evidence_download(write, finding.id, audience)


@router.get("/findings/{finding_id}/notice")
def draft_notice(caller: CurrentCaller, finding_id: str, kind: notices.NoticeKind = "dmca") -> dict[str, str]:
    """A draft for a person to review, sign and send. 409 if the finding does not support it.

    For a licensee who only missed the credit, `offer` gives the draft of the kind `credit`.
    """
    finding, services = _visible(caller, finding_id), caller.services
    text = notices.draft(kind, finding, services.works.get(finding.work_id), services.owners.get(finding.owner_id))
    return {"id": finding.id, "kind": notices.kind_for(kind, finding), "text": text}


def _visible(caller: Caller, finding_id: str) -> Finding:
    return caller.services.findings.get(finding_id, caller.owner_id)


def _reviewed(caller: Caller, finding: Finding, review: Review) -> Finding:
    if not (review.state or review.note.strip()):
        raise InputRefused("Give a state, a note or both.")
    return caller.services.findings.review(
        finding.id, review.state, review.note, caller.principal.name, if_state=review.if_state
    )
