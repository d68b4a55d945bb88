"""A case's contacts and notice, and an owner's settings for notices."""

from fastapi import Response

from backends.errors import Conflict
from backends.smtp import is_configured
from copyhound.api.routes.notices import notices_of
from copyhound.console.viewing import CurrentViewer, page_router
from rights.accounts.owner_details import OwnerDetails
from rights.contacts.store import stored_contacts
from rights.notices.following_up import advice_for
from rights.notices.letters import MAX_TEMPLATE_LENGTH, PLACEHOLDERS, default_template
from rights.notices.limits import MAX_DAILY_CAP, SendingLimits
from rights.notices.model import KIND_NAMES, REPLY_NAMES, Kind
from rights.notices.replies import MAX_REPLY_LENGTH, Replies
from rights.notices.store import Notices

router = page_router()


@router.get("/cases/{case_id}/contacts")
def case_contacts_page(viewer: CurrentViewer, case_id: str) -> Response:
    notices = notices_of(viewer.caller, case_id)
    contacts = stored_contacts(viewer.services.backends, notices.case.id)
    return viewer.page("case_contacts.html", case=notices.case, contacts=contacts, needs_lookup=notices.needs_lookup())


@router.get("/cases/{case_id}/notice")
def case_notice_page(viewer: CurrentViewer, case_id: str, kind: Kind | None = None) -> Response:
    backends, notices = viewer.services.backends, notices_of(viewer.caller, case_id)
    case, replies = notices.case, Replies(backends)
    try:
        draft, refusal = notices.drafts.get(case, kind), ""
    except Conflict as conflict:
        draft, refusal = None, str(conflict)
    can_ask_for_credit = kind == "credit" or (draft and any(use.missing_credit for use in draft.listing.uses))
    return viewer.page(
        "case_notice.html",
        case=case,
        draft=draft,
        refusal=refusal,
        kind=draft.kind if draft else kind,
        kinds={name: text for name, text in KIND_NAMES.items() if name != "credit" or can_ask_for_credit},
        kind_names=KIND_NAMES,
        objections=notices.objections(draft) if draft else [],
        contacts=stored_contacts(backends, case.id),
        needs_lookup=draft and notices.needs_lookup(),
        already_sent=draft and notices.already_sent(draft),
        details=OwnerDetails(backends).get(case.owner_id),
        advice=advice_for(backends, case) if case.is_overdue and case.state != "disputed" else "",
        sent=notices.history(),
        replies=replies.of_case(case.id),
        reply_names=REPLY_NAMES,
        max_reply_length=MAX_REPLY_LENGTH,
        works=replies.works_at_issue(case) if case.state == "disputed" else {},
    )


@router.get("/account/notices")
def notice_settings_page(viewer: CurrentViewer, kind: Kind = "dmca") -> Response:
    backends = viewer.services.backends
    if not viewer.owner_id:
        return viewer.page("notice_settings.html")
    template = Notices(backends).template(viewer.owner_id, kind)
    return viewer.page(
        "notice_settings.html",
        kind=kind,
        kinds=KIND_NAMES,
        text=template,
        is_default=template == default_template(kind),
        placeholders=PLACEHOLDERS,
        max_length=MAX_TEMPLATE_LENGTH,
        limit=SendingLimits(backends).get(viewer.owner_id),
        max_cap=MAX_DAILY_CAP,
        has_mail=is_configured(backends.settings),
    )
