"""The addresses that get alerts by email, invitations, and the mail outbox."""

from typing import Annotated, Literal

from fastapi import Query
from pydantic import Field

from copyhound.api.access import CurrentCaller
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
    listing,
    page_by_id,
    page_by_rank,
)
from copyhound.api.records import Record
from rights.mail import backlog, links
from rights.mail.addresses import Digest, EmailAddress, EmailAddresses
from rights.mail.outbox import Mail, Status

router = api_router("emails")
MAX_LOGGED = 2000
DigestField = Annotated[Digest | Literal[""] | None, Field(description="Null or empty sends alerts at once")]
ResetField = Annotated[bool | None, Field(description="Whether it can reset the password. A new address can")]


class Invitation(Body):
    address: Text
    owner: OwnerField = None


class EmailDraft(Invitation):
    digest: DigestField = None
    can_reset: ResetField = None


class EmailChange(Body):
    digest: DigestField = None
    can_reset: ResetField = None


class EmailRecord(Record):
    id: str
    owner_id: str
    address: str
    digest: Digest | None
    can_reset: bool
    state: Literal["unconfirmed", "active", "unsubscribed"]
    created_at: str


class MailRecord(Record):
    id: str
    kind: str
    subject: str
    recipients: list[str]
    status: Status
    error: str = Field(description="Why the last attempt failed")
    created_at: str
    next_attempt_at: str | None
    sent_at: str | None


@router.get("/emails", response_model=Listing[EmailRecord])
def list_emails(caller: CurrentCaller, owner: OwnerQuery = None, cursor: Cursor = None, limit: Limit = 50) -> Json:
    found = EmailAddresses(caller.services.backends).for_owner(caller.scope(owner))
    return listing(page_by_id(found, lambda each: each.id, cursor, limit), EmailAddress.public)


@router.post("/emails", status_code=201, response_model=EmailRecord)
def add_email(caller: CurrentCaller, draft: EmailDraft) -> Json:
    """Adds an address. If an owner adds it, it gets a link to confirm it. Adding it again changes it, or sends another
    link.
    """
    backends, owner_id, digest = caller.services.backends, caller.owner(draft.owner).id, draft.digest or None
    if caller.owner_id:
        return links.request_alerts(backends, owner_id, draft.address, digest, draft.can_reset).public()
    addresses = EmailAddresses(backends)
    return addresses.add(owner_id, draft.address, digest, confirmed=True, can_reset=draft.can_reset).public()


@router.patch("/emails/{email_id}", response_model=EmailRecord)
def change_email(caller: CurrentCaller, email_id: str, change: EmailChange) -> Json:
    """Changes an address's options. A field that is left out stays as it is."""
    addresses = EmailAddresses(caller.services.backends)
    found = addresses.get(email_id, caller.owner_id)
    digest = (change.digest or None) if "digest" in change.model_fields_set else found.digest
    return addresses.set_options(found.id, digest, change.can_reset).public()


@router.delete("/emails/{email_id}", status_code=204)
def remove_email(caller: CurrentCaller, email_id: str) -> None:
    """Removes an address. Its unsent mail is withdrawn, and its links stop working."""
    EmailAddresses(caller.services.backends).remove(email_id, caller.owner_id)


@router.post("/invitations", status_code=201, response_model=EmailRecord)
def invite_owner(caller: CurrentCaller, invitation: Invitation) -> Json:
    """Operator only. Emails a link with which its reader chooses the owner's password."""
    owner = caller.owner(invitation.owner)
    caller.must_be_operator("invite somebody")
    return links.invite(caller.services.backends, owner.id, invitation.address).public()


@router.get("/outbox", response_model=Listing[MailRecord])
def list_outbox(
    caller: CurrentCaller,
    owner: OwnerQuery = None,
    status: Annotated[Status | None, Query()] = None,
    cursor: Cursor = None,
    limit: Limit = 50,
) -> Json:
    """The newest 2,000 emails and how their delivery went, newest first."""
    found = backlog.log(caller.services.backends, caller.scope(owner), status, MAX_LOGGED)
    return listing(page_by_rank(found, cursor, limit), Mail.public)


@router.post("/outbox/retry")
def retry_outbox(caller: CurrentCaller, owner: OwnerQuery = None) -> dict[str, int]:
    """Operator only. Makes due whatever waits for another attempt, and queues failed alerts and reminders again."""
    owner_id = caller.scope(owner)
    caller.must_be_operator("send email again")
    return {"queued": backlog.retry(caller.services.backends, owner_id)}
