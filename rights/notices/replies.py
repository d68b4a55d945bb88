"""What the other side answers, and the two ways in which a dispute ends."""

import time
from collections.abc import Callable, Sequence
from datetime import date, timedelta

from sqlalchemy import select

from backends.connections import Backends
from backends.database.schema import case_replies
from backends.errors import Conflict, InputRefused
from rights.cases.model import Case, CaseState, Standing
from rights.cases.store import Cases
from rights.findings import Findings
from rights.findings.judging import day_of
from rights.licenses.granting import put_in_force
from rights.licenses.model import License, Terms
from rights.licenses.scopes import site_for
from rights.notices.model import DAYS_TO_ANSWER, REPLY_NAMES, Reply, ReplyKind
from rights.notices.store import Notices
from rights.rules.domains import covers
from rights.storage.ids import record_id
from rights.storage.transactions import owner_transaction
from rights.texts import one_line, printable

MAX_REPLY_LENGTH = 20_000
_AT_ISSUE: tuple[Standing, ...] = ("infringing", "doubtful", "archived", "gone")


class Replies:
    """Records the other side's replies, and resolves the disputes that they start."""

    def __init__(self, backends: Backends, clock: Callable[[], float] = time.time) -> None:
        self._backends = backends
        self._clock = clock
        self._cases = Cases(backends, clock)

    def of_case(self, case_id: str) -> list[Reply]:
        """Return a case's replies, oldest first."""
        query = select(case_replies).where(case_replies.c.case_id == case_id).order_by(case_replies.c.created_at)
        with self._backends.database.read() as connection:
            return [Reply.model_validate(row._asdict()) for row in connection.execute(query)]

    def record(self, case: Case, kind: ReplyKind, text: str = "", by: str = "") -> Reply:
        """Record a reply.

        The case is then disputed and has no due date, so reminders stop. Recording it twice adds nothing.
        """
        if len(text) > MAX_REPLY_LENGTH:
            raise InputRefused(
                f"A reply can be at most {MAX_REPLY_LENGTH:,} characters long. Keep the part that matters."
            )
        text, by = printable(text).strip(), one_line(by, 200)
        with owner_transaction(self._backends, case.owner_id) as connection:
            case, known = self._cases.get(case.id), self.of_case(case.id)
            if case.state in ("settled", "dismissed"):
                raise Conflict(f"This case is {case.state}, so there is nothing to dispute. Add a note instead.")
            same = (each for each in known if (each.kind, each.text, each.outcome) == (kind, text, "open"))
            if not (reply := next(same, None)):
                reply_id = record_id("rpl", case.owner_id, case.id, str(len(known)), kind, text)
                reply = Reply(id=reply_id, case_id=case.id, kind=kind, text=text, by=by, created_at=self._clock())
                connection.execute(case_replies.insert(), reply.model_dump())
                self._cases.add_entry(case.id, "reply", f"A reply came. {REPLY_NAMES[kind]}", by, one_line(text, 2000))
            # A counter-notice often comes after the host has removed the copy, which closed the case.
            self._cases.set_state(case.id, "disputed", by=by)
            self._cases.set_due(case.id, None, by)
        return reply

    def reject(self, case: Case, by: str = "", note: str = "") -> Case:
        """Reject the other side's claim, so that the case continues where it was."""
        with owner_transaction(self._backends, case.owner_id):
            if (case := self._cases.get(case.id)).state != "disputed":
                raise Conflict("This case is not disputed.")
            self._close_replies(case, "rejected")
            return self._go_on(case, "The reply does not hold", by, note)

    def accept_license(
        self,
        case: Case,
        work_ids: Sequence[str] = (),
        *,
        licensee: str = "",
        reference: str = "",
        starts: date | None = None,
        ends: date | None = None,
        by: str = "",
    ) -> License:
        """License these works, by default all that are at issue in the case, to the case's party and nobody else."""
        at_issue = self.works_at_issue(case)
        if stray := next((work_id for work_id in work_ids if work_id not in at_issue), None):
            raise InputRefused(f"The work {stray[:80]!r} is not at issue in this case.")
        if not at_issue:
            raise Conflict("No work is at issue in this case, so there is nothing to license.")
        terms = Terms.checked(
            work_ids=tuple(work_ids or at_issue),
            licensee=one_line(licensee, 200) or case.site,
            reference=one_line(reference, 200),
            sites=tuple(self._sites_of(case)),
            starts=starts,
            ends=ends,
        )
        with owner_transaction(self._backends, case.owner_id):
            license = put_in_force(self._backends, case.owner_id, terms)
            self._close_replies(case, "licensed", license.id)
            self._cases.add_entry(case.id, "license", f"Their license is real, and is now license {license.name}", by)
        Findings(self._backends, self._clock).rejudge(case.owner_id)
        with owner_transaction(self._backends, case.owner_id):
            if (case := self._cases.get(case.id)).state == "disputed":
                self._go_on(case, "The dispute is over", by)
        return license

    def works_at_issue(self, case: Case) -> dict[str, str]:
        """Return the disputed works' titles by id.

        A copy that was taken down after a notice counts, as it may return.
        """
        return {finding.work_id: finding.title for finding in self._cases.findings(case.id, _AT_ISSUE)}

    def _sites_of(self, case: Case) -> set[str]:
        """Return each party's site or account, or only the part of a site that the case was split off for."""
        pages = (one.page_url for finding in self._cases.findings(case.id, _AT_ISSUE) for one in finding.each_address)
        return {case.site if "/" in case.site and covers(case.site, page) else site_for(page) for page in pages}

    def _close_replies(self, case: Case, outcome: str, license_id: str | None = None) -> None:
        is_open = (case_replies.c.case_id == case.id) & (case_replies.c.outcome == "open")
        with self._backends.database.write() as connection:
            connection.execute(case_replies.update().where(is_open).values(outcome=outcome, license_id=license_id))

    def _go_on(self, case: Case, text: str, by: str, note: str = "") -> Case:
        if not (case.open_findings or case.money_outstanding):
            return self._cases.set_state(case.id, "closed", text, by, note)
        if not any(notice.counts_as_sent for notice in Notices(self._backends).of_case(case.id)):
            state: CaseState = (
                "offered" if case.money_outstanding else "confirmed" if case.open_findings > case.unreviewed else "new"
            )
            return self._cases.set_state(case.id, state, text, by, note)
        self._cases.set_state(case.id, "notice_sent", text, by, note)
        return self._cases.set_due(case.id, day_of(self._clock()) + timedelta(days=DAYS_TO_ANSWER), by)
