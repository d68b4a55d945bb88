"""The types of event. Programs were written against the default ones, so every other type must be asked for."""

from collections.abc import Iterable
from typing import Literal, get_args

from backends.errors import InputRefused

DefaultType = Literal["finding.created", "finding.updated", "finding.removed", "finding.reopened"]
# A new type goes here, and is sent with `rights.event_log.emitting.emit_events`.
WorkType = Literal["work.archived", "work.restored", "work.merged", "work.split", "work.removed"]
CaseType = Literal["case.opened", "case.updated", "case.closed", "case.reopened", "case.merged", "case.split"]
OptInType = Literal[WorkType, CaseType]
EventType = Literal[DefaultType, OptInType]

DEFAULT_TYPES: tuple[EventType, ...] = get_args(DefaultType)
OPT_IN_TYPES: tuple[EventType, ...] = get_args(OptInType)
HELP = "A type such as work.removed, a family such as work.*, or * for all. By default, the four types of finding.*"


def expand_event_types(names: Iterable[str]) -> list[EventType]:
    """Expand names and wildcards into event types.

    A webhook stores the expanded list, so it never receives a type that a later release adds.
    """
    known, chosen = (*DEFAULT_TYPES, *OPT_IN_TYPES), set[EventType]()
    for name in (name.strip() for listed in names for name in listed.split(",")):
        if not (meant := {each for each in known if name in (each, f"{each.partition('.')[0]}.*", "*")}):
            raise InputRefused(f"There is no event type {name[:80]!r}. The types are: {', '.join(known)}.")
        chosen |= meant
    return sorted(chosen)
