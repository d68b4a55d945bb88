"""One finding, and its notice drafts."""

from typing import cast

from fastapi import Response

from backends.errors import Conflict
from copyhound.api.problems import Problem
from copyhound.api.routes.findings import draft_notice, get_finding_picture
from copyhound.console.pages.evidence import proof_of
from copyhound.console.thumbnails import thumbnail
from copyhound.console.viewing import CurrentViewer, Viewer, page_router
from rights.event_log.events import Events
from rights.evidence.export import compared_file
from rights.findings import Finding
from rights.notices import NoticeKind, kind_for
from rights.storage.paging import MAX_LIMIT, position

router = page_router()


@router.get("/findings/{finding_id}")
def finding_page(viewer: CurrentViewer, finding_id: str) -> Response:
    finding = viewer.services.findings.get(finding_id, viewer.caller.owner_id)
    twins = viewer.services.works.works_of(finding.copies[0].context.twins).values()
    return viewer.page(
        "finding.html",
        finding=finding,
        work=viewer.services.works.get(finding.work_id),
        file=compared_file(viewer.services.backends, finding),
        twins={work.id: work for work in twins if work.id != finding.work_id}.values(),
        events=[event for _, event in Events(viewer.services.backends).after(None, None, MAX_LIMIT, finding.id).items],
        proof=proof_of(viewer, finding.id, [finding]),
        case=viewer.services.cases.of_findings([finding.id]).get(finding.id),
        following=_next_to_review(viewer, finding),
    )


@router.get("/findings/{finding_id}/notice")
def notice_page(viewer: CurrentViewer, finding_id: str, kind: NoticeKind | None = None) -> Response:
    finding = viewer.services.findings.get(finding_id, viewer.caller.owner_id)
    kind = cast(NoticeKind, kind_for(kind, finding))
    try:
        text, objection = draft_notice(viewer.caller, finding_id, kind)["text"], ""
    except Conflict as refusal:
        text, objection = "", Problem.of(refusal).detail.replace(f"finding {finding.id}", "this finding")
    return viewer.page(
        "notice.html",
        finding=finding,
        kind=kind,
        friendly_kind=kind_for("offer", finding),
        text=text,
        objection=objection,
    )


@router.get("/findings/{finding_id}/thumbnail")
def finding_thumbnail(viewer: CurrentViewer, finding_id: str) -> Response:
    copy = viewer.services.findings.get(finding_id, viewer.caller.owner_id).copies[0]
    return thumbnail(get_finding_picture(viewer.caller, finding_id, "copy", copy.evidence_id), copy)


def _next_to_review(viewer: Viewer, finding: Finding) -> Finding | None:
    """Return the next older finding that awaits review, wrapping around to the newest."""
    for cursor in (position(finding.first_seen, finding.id), None):
        for other in viewer.services.findings.page(viewer.awaiting_review, cursor, 2).items:
            if other.id != finding.id:
                return other
    return None
