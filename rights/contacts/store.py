"""The contacts that were last looked up for each case."""

from sqlalchemy import select

from backends.connections import Backends
from backends.database.schema import case_contacts
from rights.cases.model import Case
from rights.cases.store import Cases
from rights.contacts.model import Contacts, Lookup
from rights.storage.transactions import owner_transaction


def stored_contacts(backends: Backends, case_id: str) -> Contacts:
    query = select(case_contacts).where(case_contacts.c.case_id == case_id)
    with backends.database.read() as connection:
        row = connection.execute(query.order_by(case_contacts.c.looked_up_at.desc()).limit(1)).first()
    return Contacts.model_validate(row._asdict()) if row else Contacts()


def store_contacts(backends: Backends, case: Case, found: Contacts) -> Contacts:
    """Store a case's contacts. A lookup that failed keeps the contacts that an earlier one found."""
    with owner_transaction(backends, case.owner_id) as connection:
        case_id = Cases(backends).get(case.id).id  # It may have been merged meanwhile.
        earlier = stored_contacts(backends, case_id).lookups
        found = found.model_copy(update={"lookups": [_with_earlier(each, earlier) for each in found.lookups]})
        connection.execute(case_contacts.delete().where(case_contacts.c.case_id == case_id))
        connection.execute(case_contacts.insert(), {"case_id": case_id, **found.model_dump()})
    return found


def _with_earlier(lookup: Lookup, earlier: list[Lookup]) -> Lookup:
    roles = ("host", "cdn") if lookup.role == "host" else (lookup.role,)
    kept = [each for old in earlier if old.subject == lookup.subject and old.role in roles for each in old.contacts]
    if lookup.status != "failed" or not kept:
        return lookup
    detail = f"{lookup.detail} The contacts of an earlier lookup are kept."
    return lookup.model_copy(
        update={"contacts": [*kept, *(each for each in lookup.contacts if each not in kept)], "detail": detail}
    )
