"""What happens to a notice after it is signed: its delivery, and a reminder when its due date has passed."""

from contextlib import suppress
from datetime import timedelta

from sqlalchemy import select

from backends.connections import Backends
from backends.database.schema import case_reminders, cases
from backends.errors import NotFound
from rights.cases.model import Case
from rights.cases.store import Cases
from rights.contacts.store import stored_contacts
from rights.findings import Findings
from rights.findings.judging import day_of
from rights.mail.composing import console_link, mail_owner
from rights.mail.delivery import send_due
from rights.mail.outbox import cancel, get_mail
from rights.notices.limits import SendingLimits
from rights.notices.listing import read_listing
from rights.notices.model import DAYS_TO_ANSWER, Notice
from rights.notices.steps import ADVICE, next_step, suggested_contact
from rights.notices.store import Notices
from rights.storage.transactions import owner_transaction


def send_checked(backends: Backends, now: float) -> int:
    """Send what is due in the outbox, after withdrawing the notices that have become untrue while they waited."""
    _follow_deliveries(backends, now)
    if answered := send_due(backends, now):
        _follow_deliveries(backends, now)
    return answered


def with_delivery(backends: Backends, notice: Notice) -> Notice:
    if notice.status != "queued":
        return notice
    mail = get_mail(backends, str(notice.mail_id))
    status = {"pending": "queued", "sent": "sent"}.get(mail.status, "failed")
    return notice.model_copy(update={"status": status, "error": mail.error})


def _follow_deliveries(backends: Backends, now: float) -> None:
    for notice in Notices(backends).queued():
        with suppress(NotFound):  # The owner is being deleted.
            _follow(backends, Cases(backends).get(notice.case_id), notice, now)


def _follow(backends: Backends, case: Case, notice: Notice, now: float) -> None:
    mail = get_mail(backends, str(notice.mail_id))
    if mail.status == "sent":
        Notices(backends).finish(notice, "sent")
    elif mail.status != "pending":
        _not_sent(backends, case, notice, "failed", mail.error or "It was cancelled.")
    elif (mail.next_attempt_at or 0) <= now and (reason := _reason_to_withdraw(backends, case, notice, now)):
        with owner_transaction(backends, case.owner_id):
            # A message that another process has begun to hand over is no longer due.
            if get_mail(backends, mail.id).next_attempt_at == mail.next_attempt_at and cancel(backends, mail.id):
                _not_sent(backends, case, notice, "withdrawn", reason)


def _reason_to_withdraw(backends: Backends, case: Case, notice: Notice, now: float) -> str:
    if not SendingLimits(backends).get(case.owner_id).daily_cap:
        return "The operator turned sending off before it could be sent."
    if case.state == "disputed":
        return "The case became disputed before it could be sent."
    current = {(use.address.id, use.url) for use in read_listing(backends, case, now).uses}
    if changed := next((page for finding_id, page in notice.uses if (finding_id, page) not in current), ""):
        return f"Before it could be sent, this page changed or was allowed: {changed}"
    return ""


def _not_sent(backends: Backends, case: Case, notice: Notice, status: str, reason: str) -> None:
    """Record that a notice was not sent. Unless another one was, the case returns to its earlier state."""
    store, all_cases = Notices(backends), Cases(backends)
    with owner_transaction(backends, case.owner_id):
        if not store.finish(notice, status, reason):
            return
        text = f"The notice to {notice.to} was not sent. {reason}"
        case = all_cases.add_entry(case.id, "notice_failed", text)
        cancel(backends, str(notice.mail_id))  # Or retrying the outbox would send it unchecked.
        others = [each for each in store.of_case(case.id) if each.counts_as_sent]
        if case.state == "notice_sent" and others:
            all_cases.set_due(case.id, day_of(others[-1].created_at) + timedelta(days=DAYS_TO_ANSWER))
        elif case.state == "notice_sent":
            all_cases.set_due(case.id, None)
            all_cases.set_state(case.id, "confirmed", "Waiting for a notice again")
            for finding in Findings(backends).get_many({finding_id for finding_id, _ in notice.uses}):
                if finding.state == "notice_sent":
                    Findings(backends).review(finding.id, "confirmed")
        subject = f"Your notice about {case.site} was not sent"
        mail_owner(backends, case.owner_id, subject, f"{text}\n\n{_link(backends, case)}")


def send_reminders(backends: Backends, now: float) -> None:
    """Tell the owner once for each due date that has passed. Nothing goes to the other side."""
    is_reminded = select(case_reminders).where(
        case_reminders.c.case_id == cases.c.id, case_reminders.c.due_on == cases.c.due_on
    )
    needs_one = select(cases.c.id).where(
        cases.c.due_on < day_of(now), cases.c.state != "disputed", ~is_reminded.exists()
    )
    with backends.database.read() as connection:
        case_ids = connection.scalars(needs_one).all()
    for case_id in case_ids:
        with suppress(NotFound), owner_transaction(backends, Cases(backends).get(case_id).owner_id) as connection:
            if connection.scalar(needs_one.where(cases.c.id == case_id)):
                case = Cases(backends).get(case_id)
                connection.execute(case_reminders.delete().where(case_reminders.c.case_id == case.id))
                connection.execute(case_reminders.insert(), {"case_id": case.id, "due_on": case.due_on})
                _remind(backends, case, now)


def advice_for(backends: Backends, case: Case) -> str:
    """Return what to do about a case that is overdue."""
    if case.state == "offered" or (case.money_outstanding and not case.infringing):
        return "Ask for an answer or the payment, or withdraw the offer and send a notice."
    if not case.infringing:
        return "Look at the findings that need review."
    step = next_step(Notices(backends).of_case(case.id) if case.state not in ("new", "confirmed") else [])
    contact = suggested_contact(stored_contacts(backends, case.id), step) if step != "lawyer" else None
    return ADVICE[step] + (f" The best contact is {contact.name}, at {contact.target}" if contact else "")


def _remind(backends: Backends, case: Case, now: float) -> None:
    still_up = f", and {case.infringing:,} infringing use(s) were up at the last visit" if case.infringing else ""
    text = f"The due date, {case.due_on}, has passed{still_up}. Next step: {advice_for(backends, case)}"
    Cases(backends, lambda: now).add_entry(case.id, "reminder", text)
    mail_owner(
        backends, case.owner_id, f"The case against {case.site} is overdue", f"{text}\n\n{_link(backends, case)}"
    )


def _link(backends: Backends, case: Case) -> str:
    return console_link(backends, f"/cases/{case.id}/notice")
