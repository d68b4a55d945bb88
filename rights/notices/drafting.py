"""Makes a case's notice from its facts, the owner's template and any saved edit."""

import time
from collections.abc import Callable

from backends.connections import Backends
from backends.errors import Conflict, InputRefused
from backends.smtp import checked_address
from rights.accounts.owner_details import OwnerDetails
from rights.accounts.owners import Owners
from rights.cases.model import Case
from rights.cases.store import Cases
from rights.contacts.model import ROLES, Contacts, Role
from rights.contacts.store import stored_contacts
from rights.notices import checks
from rights.notices.letters import MAX_SUBJECT_LENGTH, MAX_TEMPLATE_LENGTH, fill, plain_text
from rights.notices.listing import NoticeListing, OtherSizes, as_printed, read_listing
from rights.notices.model import Draft, Edit, Kind
from rights.notices.steps import Step, next_step, suggested_contact
from rights.notices.store import Notices
from rights.storage.transactions import owner_transaction
from rights.texts import one_line

MAX_ADDED_CHARACTERS = MAX_TEMPLATE_LENGTH
_SITES_OF_THE_LAW = ("copyright.gov", "law.cornell.edu", "eur-lex.europa.eu", "creativecommons.org")
_RECIPIENTS: dict[Kind | None, tuple[Role, ...]] = {
    None: ROLES,
    "dmca": ROLES[:-1],
    "dsa": ROLES[:-1],
    "request": ("site",),
    "credit": ("site",),
    "search": ("search",),
}


class Drafts:
    """Builds drafts of a case's notices, and saves a person's edits."""

    def __init__(
        self, backends: Backends, other_sizes: OtherSizes | None = None, clock: Callable[[], float] = time.time
    ) -> None:
        self._backends = backends
        self._other_sizes = other_sizes
        self._clock = clock
        self._notices = Notices(backends)

    def get(self, case: Case, kind: Kind | None = None, to: str = "") -> Draft:
        """Return the current draft. Raises `Conflict` if the case has nothing that a notice of this kind could name."""
        now, contacts = self._clock(), stored_contacts(self._backends, case.id)
        listing = read_listing(self._backends, case, now, self._other_sizes)
        kind = kind or self._suggested_kind(
            case, contacts, to or self._suggested_recipient(case, contacts, None), listing
        )
        listing = _for_kind(case, kind, listing)
        edit = self._notices.edit(case.id, kind) or Edit(kind=kind)
        details = OwnerDetails(self._backends).get(case.owner_id)
        subject, text = self._from_template(case, kind, listing)
        subject, text = edit.subject or subject, edit.text or text
        to = checked_recipient(to) or edit.to or self._suggested_recipient(case, contacts, kind)
        stale = checks.changes_since(text, edit.basis, checks.basis_of(listing, details)) if edit.text else []
        sites = [*Owners(self._backends).get(case.owner_id).domains, *_SITES_OF_THE_LAW]
        other_links = checks.unlisted_links(f"{subject}\n{text}", listing, contacts, sites)
        reported = set(edit.basis.urls if stale else ())
        problems = checks.problems_in(subject, text, listing, (link for link in other_links if link not in reported))
        return Draft(
            case_id=case.id,
            kind=kind,
            to=to,
            subject=subject,
            text=text,
            contact=contacts.find(to),
            listing=listing,
            is_edited=bool(edit.subject or edit.text),
            other_links=other_links,
            stale=stale,
            problems=[*stale, *problems],
            warnings=[
                *checks.warnings_about(case, kind, text, listing, now),
                *checks.warnings_about_recipient(contacts.find(to), contacts),
            ],
        )

    def save(
        self, case: Case, kind: Kind | None, to: str | None = None, subject: str | None = None, text: str | None = None
    ) -> Draft:
        """Save an edit. None keeps a field as it was saved, and an empty value makes it follow the template again."""
        draft = self.get(case, kind, to or "")
        made_subject, made_text = self._from_template(case, draft.kind, draft.listing)
        changes: dict[str, object] = {} if to is None else {"to": checked_recipient(to)}
        if subject is not None:
            if len(subject := one_line(subject, MAX_SUBJECT_LENGTH + 1)) > MAX_SUBJECT_LENGTH:
                raise InputRefused(f"A subject can be at most {MAX_SUBJECT_LENGTH} characters long.")
            changes["subject"] = "" if subject == made_subject else subject
        with owner_transaction(self._backends, case.owner_id):
            case = Cases(self._backends).get(case.id)
            edit = self._notices.edit(case.id, draft.kind) or Edit(kind=draft.kind)
            if text is not None:
                if len(text) > max(len(made_text) + MAX_ADDED_CHARACTERS, len(edit.text)):
                    raise InputRefused(f"An edit can add at most {MAX_ADDED_CHARACTERS:,} characters to a notice.")
                text = plain_text(text)
                basis = checks.basis_of(draft.listing, OwnerDetails(self._backends).get(case.owner_id))
                changes["text"] = "" if text in (made_text, "\n") else text
                changes["basis"] = checks.carried_over(text, edit.basis, basis)
            self._notices.save_edit(case.id, edit.model_copy(update=changes))
        return self.get(case, draft.kind)

    def _from_template(self, case: Case, kind: Kind, listing: NoticeListing) -> tuple[str, str]:
        details = OwnerDetails(self._backends).get(case.owner_id)
        return fill(self._notices.template(case.owner_id, kind), as_printed(case.site), case.owner, details, listing)

    def _suggested_recipient(self, case: Case, contacts: Contacts, kind: Kind | None) -> str:
        """Return the recipient that a person chose, or else the last one until the due date and then the next one."""
        roles = _RECIPIENTS[kind]
        sent = [notice for notice in self._notices.of_case(case.id) if notice.counts_as_sent]
        sent = [] if case.state in ("new", "confirmed") else sent  # A case that opened again starts with the site.
        last = sent[-1].to if sent and not case.is_overdue_at(self._clock()) else ""
        for target in filter(None, (self._notices.chosen_recipient(case.id), last)):
            if not (known := contacts.find(target)) or known.role in roles:
                return target
        steps: list[Step] = ["search"] if kind == "search" else [next_step(sent), "host", "site"]
        for step in steps:
            if (contact := suggested_contact(contacts, step)) and contact.role in roles:
                return contact.target
        return ""

    def _suggested_kind(self, case: Case, contacts: Contacts, to: str, listing: NoticeListing) -> Kind:
        if (contact := contacts.find(to)) and contact.role == "search":
            return "search"
        if listing.uses and all(use.missing_credit and not use.is_dropped for use in listing.uses):
            return "credit"
        edit = self._notices.edit(case.id)
        return (
            edit.kind if edit and edit.kind in ("dsa", "request") and not case.is_overdue_at(self._clock()) else "dmca"
        )


def checked_recipient(text: str) -> str:
    """Return one email address or one web address, or raise `InputRefused`."""
    text = text.strip()
    if text.startswith(("http://", "https://")) and len(text) <= 2000:
        return as_printed(text)
    return text and checked_address(text)


def _for_kind(case: Case, kind: Kind, listing: NoticeListing) -> NoticeListing:
    if not listing.uses:
        hint = " Look at the findings that need review, and confirm those that infringe." if case.doubtful else ""
        raise Conflict(
            f"There is no notice to write: nothing in this case is confirmed, infringing and still up.{hint}"
        )
    if kind == "credit" and not (listing := listing.only(lambda use: use.missing_credit and not use.is_dropped)).uses:
        raise Conflict("A credit would not put any use in this case right. Choose another kind of notice.")
    return listing
