"""Changes to what verdicts rest on: licenses, own domains and the rights metadata of works.

Each is noted in the step that makes it. A verdict reached under the older terms can then no longer be stored, and
the note stays until the findings it touches have been judged again, whatever crashes in between.
"""

from collections.abc import Iterable

from pydantic import BaseModel

from backends.keys import new_id
from rights.licenses.model import Terms
from rights.transactions import Transaction, owner_key


class Change(BaseModel):
    """The findings that a change may touch: those of these works, and those on these sites."""

    work_ids: set[str] = set()
    sites: set[str] = set()
    everything: bool = False

    @classmethod
    def of_licenses(cls, licenses: Iterable[Terms]) -> "Change":
        change = cls()
        for terms in licenses:
            if terms.work_ids and not terms.collection:
                change.work_ids.update(terms.work_ids)
            elif terms.sites:
                change.sites.update(terms.sites)
            else:
                change.everything = True
        return change


def revision_key(owner_id: str) -> str:
    return owner_key(owner_id, "terms")


def changes_key(owner_id: str) -> str:
    return owner_key(owner_id, "changes")


def note_change(transaction: Transaction, change: Change) -> None:
    revision = new_id("rev")
    transaction.write("SET", revision_key(transaction.owner_id), revision)
    transaction.write("HSET", changes_key(transaction.owner_id), revision, change.model_dump_json())
