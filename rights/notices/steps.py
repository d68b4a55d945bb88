"""Whom to write to next: the site, then its host, then the search engines. Pure."""

from collections.abc import Sequence
from typing import Literal

from rights.contacts.model import Contact, Contacts, Role
from rights.notices.model import Notice

Step = Literal["site", "host", "search", "lawyer"]
_STEPS: tuple[Step, ...] = ("site", "host", "search", "lawyer")
_STEP_OF: dict[Role, int] = {"site": 0, "platform": 1, "host": 1, "cdn": 1, "registrar": 1, "search": 2}
ADVICE: dict[Step, str] = {
    "site": "Write to the site.",
    "host": "Write to the site's host or platform.",
    "search": "Ask the search engines to drop the pages.",
    "lawyer": "Every kind of notice has been tried. Export the evidence for a lawyer, or close the case.",
}


def next_step(notices: Sequence[Notice]) -> Step:
    """Return the step after the furthest one that was taken."""
    return _STEPS[max((_STEP_OF[notice.role] + 1 for notice in notices if notice.counts_as_sent), default=0)]


def suggested_contact(contacts: Contacts, step: Step) -> Contact | None:
    """Return the best contact for this step, or else for the host's. Search engines come only in their turn."""
    first = min(_STEPS.index(step), _STEP_OF["search"])
    usable = [each for each in contacts.all if not each.is_doubtful and first <= _STEP_OF[each.role] <= max(first, 1)]
    return next(iter(usable), None)
