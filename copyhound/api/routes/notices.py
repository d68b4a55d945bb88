"""A case's contacts and notices, the other side's replies, and an owner's templates and daily cap."""

from collections.abc import Callable
from datetime import date
from typing import Annotated, TypeVar

from anyio import to_thread
from fastapi import Query, Response
from pydantic import Field

from copyhound.api.access import Caller, CurrentCaller
from copyhound.api.conventions import Body, Json, Text, api_router
from copyhound.api.downloads import download, file_route_options
from copyhound.api.records import Record, Results
from copyhound.api.routes.cases import CaseRecord
from copyhound.notices.operations import CaseNotices
from rights.accounts.owner_details import OwnerDetails
from rights.contacts.model import Contact
from rights.licenses.granting import described
from rights.notices.files import as_eml, as_pdf
from rights.notices.letters import PLACEHOLDERS, default_template
from rights.notices.limits import MAX_DAILY_CAP, SendingLimits
from rights.notices.model import Kind, ReplyKind
from rights.notices.replies import Replies
from rights.notices.store import Notices

router = api_router("notices")
Result = TypeVar("Result")
KindQuery = Annotated[Kind | None, Query(description="By default, the kind that suits the next step")]
ToQuery = Annotated[str, Query(max_length=2000, description="Another recipient than the suggested one")]


class ContactsRecord(Record):
    looked_up_at: str
    contacts: list[Contact] = Field(description="The best first")
    lookups: list[Record] = Field(description="How each ended: `found`, `none`, `failed` or `skipped`")


class DraftRecord(Record):
    kind: Kind
    to: str = Field(description="An email address, or the address of a form. Empty if no contact is known")
    subject: str
    text: str
    version: str = Field(description="Names this wording and recipient. Sending needs it")
    stale: list[str] = Field(description="How the case has changed since the text was edited")
    problems: list[str] = Field(description="What must be put right before it is downloaded or sent")
    objections: list[str] = Field(description="Why the server would not send it")
    warnings: list[str]
    can_send: bool


class NoticeRecord(Record):
    id: str
    kind: Kind
    to: str
    subject: str
    text: str
    status: str = Field(description="`queued`, `sent`, `failed` or `withdrawn`")
    error: str


class NoticeChange(Body):
    kind: Kind | None = None
    to: Text | None = None
    subject: Text | None = None
    text: str | None = None


class ReadNotice(Body):
    version: Text = Field(description="That of the notice which was read")
    kind: Kind | None = None
    to: Text = ""


class SignedNotice(ReadNotice):
    signature: Text = Field(description="The signer's full name, as in the owner's details")


class NewReply(Body):
    kind: ReplyKind
    text: str = Field("", description="What they wrote")


class TheirLicense(Body):
    work_ids: list[Text] = Field([], max_length=1000, description="By default, every work at issue in the case")
    licensee: Text = ""
    reference: Text = Field("", description="Such as the agency's invoice number")
    starts: date | None = None
    ends: date | None = None


class Resuming(Body):
    note: Text = ""


class Template(Body):
    text: str


class CapChange(Body):
    daily_cap: int = Field(ge=0, le=MAX_DAILY_CAP, description="Notices a day. Zero turns sending off")


def notices_of(caller: Caller, case_id: str) -> CaseNotices:
    return CaseNotices(caller.services.backends, case_id, caller.owner_id, caller.principal.name)


async def _while_fetching(caller: Caller, case_id: str, step: Callable[[CaseNotices], Result]) -> Result:
    """Run a step that may fetch from other sites, on separate threads so that a slow site delays no other request."""
    return await to_thread.run_sync(lambda: step(notices_of(caller, case_id)), limiter=caller.services.senders)


@router.get("/cases/{case_id}/contacts", response_model=ContactsRecord)
async def get_contacts(caller: CurrentCaller, case_id: str) -> Json:
    """Returns the contacts for a notice. They are looked up the first time, which can take half a minute."""
    return await _while_fetching(caller, case_id, lambda notices: notices.contacts().public())


@router.post("/cases/{case_id}/contacts", response_model=ContactsRecord)
async def look_up_contacts(caller: CurrentCaller, case_id: str) -> Json:
    """Looks the contacts up again. For an owner, a lookup of the last 30 seconds is returned as it is."""
    return await _while_fetching(caller, case_id, lambda notices: notices.contacts(refresh=True).public())


@router.get("/cases/{case_id}/notice", response_model=DraftRecord)
async def get_case_notice(caller: CurrentCaller, case_id: str, kind: KindQuery = None, to: ToQuery = "") -> Json:
    """One notice for everything in the case that is confirmed, infringing and still up."""
    return await _while_fetching(caller, case_id, lambda notices: notices.described(notices.draft(kind, to)))


@router.patch("/cases/{case_id}/notice", response_model=DraftRecord)
def edit_case_notice(caller: CurrentCaller, case_id: str, change: NoticeChange) -> Json:
    """Edits the draft. A field that is left out is kept. An empty one follows the template and the case again."""
    notices = notices_of(caller, case_id)
    return notices.described(notices.drafts.save(notices.case, change.kind, change.to, change.subject, change.text))


@router.get("/cases/{case_id}/notice.pdf", **file_route_options("application/pdf"))
async def download_notice_pdf(
    caller: CurrentCaller, case_id: str, kind: KindQuery = None, to: ToQuery = ""
) -> Response:
    draft = await _while_fetching(caller, case_id, lambda notices: notices.draft(kind, to))
    pdf = await caller.services.in_slot(lambda: as_pdf(draft), caller.owner_id)
    return download(pdf, f"{draft.kind}-{draft.case_id}.pdf", "application/pdf")


@router.get("/cases/{case_id}/notice.eml", **file_route_options("message/rfc822"))
async def download_notice_eml(
    caller: CurrentCaller, case_id: str, kind: KindQuery = None, to: ToQuery = ""
) -> Response:
    def written(notices: CaseNotices) -> Response:
        draft, details = notices.draft(kind, to), OwnerDetails(caller.services.backends).get(notices.case.owner_id)
        return download(as_eml(draft, details), f"{draft.kind}-{draft.case_id}.eml", "message/rfc822")

    return await _while_fetching(caller, case_id, written)


@router.post("/cases/{case_id}/send", response_model=NoticeRecord)
async def send_notice(caller: CurrentCaller, case_id: str, signed: SignedNotice) -> Json:
    """Queue a notice that a person has read and signed. Repeating the request sends nothing more."""
    arguments = signed.version, signed.signature, signed.kind, signed.to
    notice, is_new = await _while_fetching(caller, case_id, lambda notices: notices.send(*arguments))
    return notice.public() | {"already_sent": not is_new}


@router.get("/cases/{case_id}/notices", response_model=Results[NoticeRecord])
def list_sent_notices(caller: CurrentCaller, case_id: str) -> Json:
    return {"items": [notice.public() for notice in notices_of(caller, case_id).history()]}


@router.post("/cases/{case_id}/notices", response_model=NoticeRecord)
def record_sent_notice(caller: CurrentCaller, case_id: str, read: ReadNotice) -> Json:
    """Record that the owner sent the notice by a form, by post or from their own mail program."""
    notice, is_new = notices_of(caller, case_id).record_as_sent(read.version, read.kind, read.to)
    return notice.public() | {"already_sent": not is_new}


@router.get("/cases/{case_id}/replies", response_model=Results[Record])
def list_replies(caller: CurrentCaller, case_id: str) -> Json:
    case = caller.services.cases.get(case_id, caller.owner_id)
    return {"items": [reply.public() for reply in Replies(caller.services.backends).of_case(case.id)]}


@router.post("/cases/{case_id}/replies", status_code=201, response_model=Record)
def record_reply(caller: CurrentCaller, case_id: str, reply: NewReply) -> Json:
    """Records the other side's reply. The case is then disputed, and reminders stop."""
    case = caller.services.cases.get(case_id, caller.owner_id)
    return Replies(caller.services.backends).record(case, reply.kind, reply.text, caller.principal.name).public()


@router.post("/cases/{case_id}/resume", response_model=CaseRecord)
def resume_case(caller: CurrentCaller, case_id: str, resuming: Resuming | None = None) -> Json:
    """Rejects the other side's reply, so that the dispute ends and reminders continue."""
    case, note = caller.services.cases.get(case_id, caller.owner_id), resuming.note if resuming else ""
    return Replies(caller.services.backends).reject(case, caller.principal.name, note).public()


@router.post("/cases/{case_id}/sublicense", status_code=201, response_model=Record)
def accept_sublicense(caller: CurrentCaller, case_id: str, theirs: TheirLicense) -> Json:
    """Accepts their license. It becomes a license for the case's party, and the findings are judged again."""
    backends, case = caller.services.backends, caller.services.cases.get(case_id, caller.owner_id)
    license = Replies(backends).accept_license(case, **theirs.model_dump(), by=caller.principal.name)
    return described(backends, caller.owner(case.owner_id), [license])[0]


@router.get("/owners/{owner_id}/notice-templates/{kind}", response_model=Record)
def get_notice_template(caller: CurrentCaller, owner_id: str, kind: Kind) -> Json:
    text = Notices(caller.services.backends).template(caller.owner(owner_id).id, kind)
    return {"kind": kind, "text": text, "is_default": text == default_template(kind), "placeholders": PLACEHOLDERS}


@router.put("/owners/{owner_id}/notice-templates/{kind}", response_model=Record)
def set_notice_template(caller: CurrentCaller, owner_id: str, kind: Kind, template: Template) -> Json:
    """Sets a template. Its first line is the subject. `{{ name }}` stands for a value; there is no other syntax."""
    Notices(caller.services.backends).set_template(caller.owner(owner_id).id, kind, template.text)
    return get_notice_template(caller, owner_id, kind)


@router.delete("/owners/{owner_id}/notice-templates/{kind}", status_code=204)
def reset_notice_template(caller: CurrentCaller, owner_id: str, kind: Kind) -> None:
    Notices(caller.services.backends).set_template(caller.owner(owner_id).id, kind, None)


@router.get("/owners/{owner_id}/sending", response_model=Record)
def get_sending(caller: CurrentCaller, owner_id: str) -> Json:
    return SendingLimits(caller.services.backends).get(caller.owner(owner_id).id).public()


@router.put("/owners/{owner_id}/sending", response_model=Record)
def set_sending(caller: CurrentCaller, owner_id: str, change: CapChange) -> Json:
    """Operator only. Sets the owner's daily cap on notices. The server sends none for them until this is set."""
    owner = caller.owner(owner_id)
    caller.must_be_operator("turn sending on or off")
    return SendingLimits(caller.services.backends).set_cap(owner.id, change.daily_cap).public()
