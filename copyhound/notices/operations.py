"""What the command line, the API and the console do about a case's notice."""

import time
from functools import partial
from typing import Any

from backends.connections import Backends
from copyhound.notices.last_look import refuse_if_gone
from copyhound.notices.sizes import CapturedSizes
from rights.cases.model import Case
from rights.cases.store import Cases
from rights.contacts.lookups import find_contacts
from rights.contacts.model import Contacts
from rights.contacts.store import store_contacts, stored_contacts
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
        """They are looked up the first time, and with `refresh`. An owner cannot make the server hammer a site."""
        known, now = stored_contacts(self._backends, self.case.id), time.time()
        if known.looked_up_at is not None:
            is_too_soon = not self._is_operator and now < known.looked_up_at + MIN_SECONDS_BETWEEN_LOOKUPS
            if is_too_soon or not refresh:
                return known
        listing = read_listing(self._backends, self.case, now)
        pages = [use.address.page_url for use in listing.uses] or [
            each.page_url for each in Cases(self._backends).findings_page(self.case.id).items
        ]
        files = [*listing.files, *(use.url for use in listing.uses if use.is_dropped)]
        return store_contacts(self._backends, self.case, find_contacts(self._backends, pages, files, now))

    def draft(self, kind: Kind | None = None, to: str = "") -> Draft:
        """With a recipient, for which the contacts are looked up if they never were."""
        draft = self.drafts.get(self.case, kind, to)
        if stored_contacts(self._backends, self.case.id).looked_up_at is not None:
            return draft
        self.contacts()
        return self.drafts.get(self.case, kind, to)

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
