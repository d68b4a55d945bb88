"""Which case a finding belongs in."""

import secrets

from sqlalchemy import Connection, bindparam, select

from backends.database.derived_cases import party_key
from backends.database.schema import case_routes
from backends.domains.parties import party_of
from rights.rules.domains import covers
from rights.storage.ids import record_id

_ROUTES = select(case_routes.c.selector, case_routes.c.case_id).where(
    case_routes.c.owner_id == bindparam("owner_id"), case_routes.c.party == bindparam("party")
)


def new_case_id(owner_id: str) -> str:
    return record_id("cas", owner_id, secrets.token_hex())


class Router:
    """An owner's routes, read as they are needed. It is good for one transaction."""

    def __init__(self, connection: Connection, owner_id: str) -> None:
        self._connection = connection
        self._owner_id = owner_id
        self._routes: dict[str, dict[str, str]] = {}

    def case_for(self, page_url: str, work_id: str) -> str | None:
        """The case of the longest prefix that covers the page, or else of the work, or else of the whole party."""
        routes = self.routes_of(party_key(party_of(page_url)))
        prefixes = (selector for selector in routes if "." in selector and covers(selector, page_url))
        prefix = max(prefixes, key=len, default=None)
        return routes[prefix] if prefix else routes.get(work_id) or routes.get("")

    def routes_of(self, party: str) -> dict[str, str]:
        if party not in self._routes:
            rows = self._connection.execute(_ROUTES, {"owner_id": self._owner_id, "party": party})
            self._routes[party] = {row.selector: row.case_id for row in rows}
        return self._routes[party]

    def route(self, party: str, selector: str, case_id: str) -> None:
        key = {"owner_id": self._owner_id, "party": party, "selector": selector}
        if selector in self.routes_of(party):
            self._connection.execute(case_routes.delete().filter_by(**key))
        self._connection.execute(case_routes.insert(), key | {"case_id": case_id})
        self._routes[party][selector] = case_id
