"""What the command line, the API and the console do with a case."""

from datetime import date
from enum import Enum
from typing import Any, Final

from backends.connections import Backends
from backends.errors import Conflict, InputRefused
from rights.cases.decisions import Decision, decide
from rights.cases.model import Case
from rights.cases.store import Cases

SHOWN_PICTURES, SHOWN_ENTRIES = 200, 500


class Unchanged(Enum):
    KEEP = "keep"


KEEP: Final = Unchanged.KEEP


def details_of(backends: Backends, case_id: str, owner_id: str | None = None) -> dict[str, Any]:
    """Return a case as JSON, with its parties, pictures and timeline."""
    cases = Cases(backends)
    with backends.database.read():
        case = cases.get(case_id, owner_id)
        return case.public() | {
            "parties": cases.parties(case.id),
            "pictures": [picture.public() for picture in cases.pictures(case.id, limit=SHOWN_PICTURES).items],
            "timeline": [entry.public() for entry in cases.timeline(case.id, SHOWN_ENTRIES)],
        }


def review_case(
    backends: Backends,
    case_id: str,
    decision: Decision | None = None,
    note: str = "",
    picture_id: str | None = None,
    due_on: date | Unchanged | None = KEEP,
    by: str = "",
) -> Case:
    """Apply a decision, a note and a due date to a case. If any part is refused, nothing is changed."""
    cases = Cases(backends)
    case = cases.get(case_id)
    if picture_id and not decision:
        raise InputRefused("Give a state for that picture.")
    will_be_open = decision not in ("closed", "resolved", "dismissed") if decision and not picture_id else case.is_open
    if isinstance(due_on, date) and not will_be_open:
        raise Conflict("Only an open case can have a due date.")
    if decision:
        case = decide(backends, case.id, decision, note, by, picture_id=picture_id)
    elif note.strip():
        case = cases.add_entry(case.id, "note", "Added a note", by, note)
    return case if due_on is KEEP or not case.is_open else cases.set_due(case.id, due_on, by)
