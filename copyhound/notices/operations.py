"""What the command line, the API and the console do about a case's notice."""

import time
from functools import cached_property, partial
from typing import Any

from backends.connections import Backends
from copyhound.notices.last_look import refuse_if_gone
from copyhound.notices.sizes import CapturedSizes
from copyhound.operations.quotas import spend_quota
from rights.accounts.quotas import QuotaExceeded
from rights.cases.model import Case
from rights.cases.store import Cases
from rights.contacts.lookups import Targets, find_contacts
from rights.contacts.model import Contacts
from rights.contacts.platforms import platform_contact
from rights.contacts.sites import MAX_PAGES
from rights.contacts.store import store_contacts, stored_contacts
from rights.findings import Findings
from rights.notices.drafting import Drafts
from rights.notices.following_up import with_delivery
from rights.notices.listing import read_listing
from rights.notices.model import Draft, Kind, Notice
from rights.notices.sending import Sender
from rights.notices.store import Notices

MIN_SECONDS_BETWEEN_LOOKUPS = 30


class CaseNotices:
    """One caller's view of one case. Make one for each request."""

    def __init__(self, backends: Backends, case_id: str, owner_id: str | None = None, by: str = "") -> None:
        """`owner_id` is None for the operator. Another owner's case is NotFound."""
        self._backends = backends
        self._is_operator = owner_id is None
        self.case: Case = Cases(backends).get(case_id, owner_id)
        self.drafts = Drafts(backends, CapturedSizes(backends))
        self._sender = Sender(backends, self.drafts, by, self._is_operator)

    def contacts(self, refresh: bool = False) -> Contacts:
        """They are looked up again with `refresh`, after a failure, and when they no longer fit the case."""
        known, now, targets = stored_contacts(self._backends, self.case.id), time.time(), self._targets
        if targets.are_covered_by(known, now):
            is_too_soon = not self._is_operator and now < (known.looked_up_at or 0) + MIN_SECONDS_BETWEEN_LOOKUPS
            if is_too_soon or not (refresh or known.failures):
                return known
        found = find_contacts(self._backends, targets, now, self._may_fetch(targets))
        return store_contacts(self._backends, self.case, found)

    def needs_lookup(self) -> bool:
        known = stored_contacts(self._backends, self.case.id)
        return not self._targets.are_covered_by(known, time.time())

    def draft(self, kind: Kind | None = None, to: str = "") -> Draft:
        """With a recipient, for which the contacts are looked up if they have to be."""
        draft = self.drafts.get(self.case, kind, to)
        if not self.needs_lookup():
            return draft
        self.contacts()
        return self.drafts.get(self.case, kind, to)

    def already_sent(self, draft: Draft) -> Notice | None:
        return self._sender.already_sent(self.case, draft.version)

    def history(self) -> list[Notice]:
        """Oldest first. One that is queued shows how its delivery stands at this moment."""
        return [with_delivery(self._backends, notice) for notice in Notices(self._backends).of_case(self.case.id)]

    def objections(self, draft: Draft) -> list[str]:
        return self._sender.objections(self.case, draft)

    def described(self, draft: Draft) -> dict[str, Any]:
        objections = self.objections(draft)
        return draft.public() | {"can_send": not (draft.problems or objections), "objections": objections}

    def send(self, version: str, signature: str, kind: Kind | None = None, to: str = "") -> tuple[Notice, bool]:
        return self._sender.send(
            self.case, version, signature, kind, to, last_look=partial(refuse_if_gone, self._backends)
        )

    def record_as_sent(self, version: str, kind: Kind | None = None, to: str = "") -> tuple[Notice, bool]:
        return self._sender.send(self.case, version, "", kind, to, by_server=False)

    @cached_property
    def _targets(self) -> Targets:
        """Those of the notice or, with nothing to name, the first of the case's pages."""
        listing = read_listing(self._backends, self.case, time.time())
        others = () if listing.uses else Cases(self._backends).findings_page(self.case.id).items
        pages = [each.page_url for each in (*(use.address for use in listing.uses), *others)]
        return Targets.of(pages, [*listing.files, *(use.url for use in listing.uses if use.is_dropped)])

    def _may_fetch(self, targets: Targets) -> bool:
        """An owner can supply a screenshot for any address, so reading such a site is charged to their quota."""
        findings = Findings(self._backends)
        unread = [url for url in targets.pages if all(each.provenance == "supplied" for each in findings.on_page(url))]
        if self._is_operator or not (unread := [url for url in unread if not platform_contact(url)]):
            return True
        try:
            spend_quota(self._backends, self.case.owner_id, MAX_PAGES * len(unread))
        except QuotaExceeded:
            return False
        return True
