"""Sends a notice that a person has read and signed, or records one that they sent themselves."""

import secrets
import time
from collections.abc import Callable, Iterator
from datetime import timedelta
from email.headerregistry import Address

from sqlalchemy import func, select

from backends.clock import DAY, iso
from backends.connections import Backends
from backends.database.schema import mails
from backends.errors import Conflict, InputRefused
from backends.smtp import is_configured, sender
from rights.accounts.owner_details import OwnerDetails
from rights.cases.decisions import decide
from rights.cases.model import Case
from rights.cases.store import Cases
from rights.findings import Findings
from rights.findings.judging import day_of
from rights.mail.composing import header_text
from rights.mail.outbox import enqueue, mailbox_key
from rights.notices import checks
from rights.notices.drafting import Drafts
from rights.notices.files import message_of, must_be_ready
from rights.notices.limits import SendingLimits
from rights.notices.model import DAYS_TO_ANSWER, KIND_NAMES, Draft, Kind, Notice
from rights.notices.store import Notices
from rights.storage.ids import record_id
from rights.storage.transactions import owner_transaction
from rights.texts import folded, one_line

MAX_DAILY_NOTICES_PER_MAILBOX = 3


class Sender:
    """Sends and records notices. The operator may write to any one address and add any link. An owner may not."""

    def __init__(
        self, backends: Backends, drafts: Drafts, by: str, is_operator: bool, clock: Callable[[], float] = time.time
    ) -> None:
        self._backends = backends
        self._drafts = drafts
        self._by, self._is_operator = one_line(by, 200), is_operator
        self._clock = clock
        self._cases, self._notices = Cases(backends, clock), Notices(backends)

    def objections(self, case: Case, draft: Draft) -> list[str]:
        """Return why the server would not send this draft, which its owner may still send by other means."""
        if not is_configured(self._backends.settings):
            return ["This server has no email set up."]
        limit = SendingLimits(self._backends, self._clock).get(case.owner_id)
        about_the_draft = [*self._about_the_recipient(case, draft), *self._about_the_text(case, draft)]
        return [*filter(None, [limit.objection]), *about_the_draft]

    def send(
        self,
        case: Case,
        version: str,
        signature: str,
        kind: Kind | None = None,
        to: str = "",
        *,
        by_server: bool = True,
        last_look: Callable[[Draft], None] | None = None,
    ) -> tuple[Notice, bool]:
        """Send a signed notice. Returns it, and whether this call sent it. One version is sent at most once a day.

        `last_look` may raise to stop it. It runs before the owner's lock is taken, so it may be slow.
        """
        if not (earlier := self.already_sent(case, version)):
            try:
                draft = self._checked(case, version, signature, kind, to, by_server)
            except Conflict:
                if not self.already_sent(case, version):  # Else the other half of a double click has just won.
                    raise
            else:
                if last_look:
                    last_look(draft)
        with owner_transaction(self._backends, case.owner_id):
            case = self._cases.get(case.id)
            if not (notice := earlier or self.already_sent(case, version)):
                draft = self._checked(case, version, signature, kind, to, by_server)
                notice = self._store(case, draft, one_line(signature, 200), by_server)
                self._mark_findings(case, notice)
                return notice, True
        return notice, False

    def already_sent(self, case: Case, version: str) -> Notice | None:
        recent = (each for each in self._notices.of_case(case.id) if each.created_at > self._clock() - DAY)
        return next((each for each in recent if each.version == version and each.counts_as_sent), None)

    def _checked(self, case: Case, version: str, signature: str, kind: Kind | None, to: str, by_server: bool) -> Draft:
        draft = self._drafts.get(case, kind, to)
        must_be_ready(draft)
        if draft.version != version:
            raise Conflict("The notice has changed since you read it, so nothing was sent. Read it again.")
        if not by_server:
            return draft
        if objections := self.objections(case, draft):
            raise Conflict(f"{' '.join(objections)} You can download the notice and send it yourself.")
        signer = OwnerDetails(self._backends).get(case.owner_id).signer
        if folded(signature) != folded(signer):
            raise InputRefused(f"To sign, type the signer's full name: {signer}.")
        return draft

    def _about_the_recipient(self, case: Case, draft: Draft) -> Iterator[str]:
        if not draft.to:
            yield "It has no recipient."
        elif draft.is_for_a_form:
            yield "The recipient has a web form and no email address. Copy the text into the form."
        elif not (draft.contact or self._is_operator):
            yield f"The server writes only to contacts that it found for this case, and {draft.to} is not one."
        elif self._sent_lately(case, draft) >= MAX_DAILY_NOTICES_PER_MAILBOX:
            yield f"{draft.to} has been sent {MAX_DAILY_NOTICES_PER_MAILBOX} notices in 24 hours, which is the limit."

    def _sent_lately(self, case: Case, draft: Draft) -> int:
        """Count the recent notices to the draft's recipient.

        A host's abuse desk may hear about many cases a day, so its notices are counted for each case.
        """
        since, mailbox = self._clock() - DAY, mailbox_key(draft.to)
        if draft.contact and draft.contact.role != "site":
            sent = (each for each in self._notices.of_case(case.id) if each.mail_id and each.created_at > since)
            return sum(mailbox_key(each.to) == mailbox for each in sent)
        is_recent = (mails.c.owner_id == case.owner_id) & (mails.c.kind == "notice") & (mails.c.created_at > since)
        with self._backends.database.read() as connection:
            return connection.scalar(select(func.count()).where(is_recent, mails.c.mailbox_key == mailbox)) or 0

    def _about_the_text(self, case: Case, draft: Draft) -> Iterator[str]:
        if case.state == "disputed":
            yield "The case is disputed. Decide on the reply first."
        if missing := OwnerDetails(self._backends).get(case.owner_id).missing("signer", "email"):
            yield f"Your details lack the {' and the '.join(missing)}."
        if self._is_operator:
            return
        # Anybody can make a screenshot that shows any address.
        if all(use.is_supplied for use in checks.named_uses(draft.text, draft.listing)):
            yield "Copyhound has not seen any of these pages itself."
        # The operator chose the owner's name, which may be a domain.
        if link := next((link for link in draft.other_links if link not in case.owner.split()), ""):
            yield f"The server sends no links but the case's and your own sites', and it has {link[:100]}."

    def _store(self, case: Case, draft: Draft, signature: str, by_server: bool) -> Notice:
        now, text, mail_id = self._clock(), draft.text, None
        if by_server:
            SendingLimits(self._backends, self._clock).spend(case.owner_id)
            text, mail_id = self._enqueue(case, draft, signature)
        notice = Notice(
            id=record_id("ntc", case.owner_id, secrets.token_hex()),
            case_id=case.id,
            kind=draft.kind,
            role=draft.contact.role if draft.contact else "search" if draft.kind == "search" else "site",
            to=draft.to,
            subject=draft.subject,
            text=text,
            version=draft.version,
            uses=[(use.address.id, use.url) for use in checks.named_uses(draft.text, draft.listing)],
            signature=signature,
            by=self._by,
            created_at=now,
            mail_id=mail_id,
            status="queued" if by_server else "sent",
        )
        self._notices.add(notice)
        self._notices.forget_recipient(case.id)  # The next notice goes to the next recipient.
        how = f"signed by {signature}" if by_server else "sent by the owner"
        entry = f"Notice to {draft.to or 'the other side'}: {KIND_NAMES[draft.kind]}, {how}"
        # With only dropped files left, the case is closed, and nothing would close it a second time.
        if case.state == "notice_sent" or not case.infringing:
            self._cases.add_entry(case.id, "notice_sent", entry, self._by)
        else:
            self._cases.set_state(case.id, "notice_sent", entry, self._by)
        if case.infringing:
            self._cases.set_due(case.id, day_of(now) + timedelta(days=DAYS_TO_ANSWER), self._by)
        return notice

    def _enqueue(self, case: Case, draft: Draft, signature: str) -> tuple[str, str]:
        """Enqueue the mail. Returns the text as sent, whose last lines the owner cannot change, and its outbox id."""
        server, details = sender(self._backends.settings), OwnerDetails(self._backends).get(case.owner_id)
        text = (
            f"{draft.text}\nSigned electronically on {iso(self._clock())[:10]}: /s/ {signature}\n\n-- \n"
            f"{case.owner} sent this copyright notice with Copyhound. Replies go to {details.email}.\n"
            f"If it is not a copyright notice, please tell the server's operator at {server.addr_spec}.\n"
        )
        message = message_of(draft, text)
        message["From"] = Address(f"{header_text(case.owner, 60)} via Copyhound", addr_spec=server.addr_spec)
        message["Reply-To"] = Address(addr_spec=details.email)
        return text, enqueue(self._backends, case.owner_id, message, "notice")

    def _mark_findings(self, case: Case, notice: Notice) -> None:
        findings = Findings(self._backends, self._clock)
        shown = [each for each in findings.get_many({finding_id for finding_id, _ in notice.uses}) if each.is_present]
        if shown and len(shown) == case.infringing:
            decide(self._backends, case.id, "notice_sent", by=self._by, clock=self._clock)
            return
        for finding in shown:
            findings.review(finding.id, "notice_sent", by=self._by)
