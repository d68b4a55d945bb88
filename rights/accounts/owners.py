"""Rights holders: the tenants that every other record belongs to."""

import time
from collections.abc import Iterable
from contextlib import suppress
from itertools import islice

from pydantic import BaseModel, ConfigDict
from sqlalchemy import ColumnElement, select

from backends.clock import iso
from backends.connections import Backends
from backends.database.schema import owners
from backends.database.statements import upsert
from backends.errors import Conflict, InputRefused, NotFound
from rights.rules.domains import normalise_site
from rights.storage.ids import new_owner_id
from rights.storage.transactions import (
    OWNER_IS_ACTIVE,
    bump_terms_revision,
    domain_parameters,
    on_domain,
    owner_transaction,
    queue_for_rejudging,
    unknown_owner,
)
from rights.texts import checked_name, folded

MAX_DOMAINS = 1000


class Owner(BaseModel):
    """A rights holder. Pages on its `domains` are its own and never infringe."""

    model_config = ConfigDict(frozen=True)

    id: str
    name: str
    domains: list[str] = []
    created_at: float = 0

    def public(self) -> dict[str, object]:
        return {"id": self.id, "name": self.name, "domains": self.domains, "created_at": iso(self.created_at)}


class Owners:
    """Stores owners."""

    def __init__(self, backends: Backends) -> None:
        self._backends = backends

    def add(self, name: str, domains: Iterable[str] = ()) -> Owner:
        """Create an owner. Names are unique regardless of case and spacing. A domain with a path is a URL prefix."""
        name, sites = checked_name(name, "An owner"), _normalised(domains)
        with self._backends.database.write() as connection:
            while not self._where(owners.c.folded_name == folded(name)):  # Else the id was taken, and another is tried.
                owner = Owner(id=new_owner_id(), name=name, domains=sites, created_at=time.time())
                new = upsert(connection, owners).values(**owner.model_dump(), folded_name=folded(name))
                if connection.scalar(new.on_conflict_do_nothing().returning(owners.c.id)):
                    return owner
        raise Conflict(f"There is already an owner named {name!r}. See `copyhound owners list`.")

    def get(self, owner_id: str) -> Owner:
        for owner in self._where(owners.c.id == owner_id):
            return owner
        raise unknown_owner(owner_id)

    def find(self, name_or_id: str) -> Owner:
        """Return the owner with this name or id, or raise `NotFound`."""
        return next(iter(self._where(owners.c.folded_name == folded(name_or_id))), None) or self.get(name_or_id)

    def ensure(self, name: str) -> Owner:
        """Return the owner of this name or id, added if there is none."""
        try:
            return self.find(name)
        except NotFound:
            with suppress(Conflict):
                return self.add(name)
        return self.find(name)

    def ids(self, owner_id: str | None = None) -> list[str]:
        """Return the owners that a query spans: the one it names, or everybody."""
        return [owner_id] if owner_id else sorted(owner.id for owner in self.all())

    def all(self) -> list[Owner]:
        return self._where()

    def set_domains(self, owner_id: str, domains: Iterable[str]) -> Owner:
        """Replace the owner's own domains. `Findings.rejudge` then brings the verdicts up to date."""
        sites = _normalised(domains)
        with owner_transaction(self._backends, owner_id) as connection:
            before = self.get(owner_id)
            connection.execute(owners.update().where(owners.c.id == owner_id).values(domains=sites))
            bump_terms_revision(connection, owner_id)
            changed = [domain_parameters(site) for site in set(sites) ^ set(before.domains)]
            queue_for_rejudging(connection, owner_id, on_domain(), for_each=changed)
        return before.model_copy(update={"domains": sites})

    def purge(self, owner_id: str) -> None:
        """Delete every record and blob of an owner. Their signatures are left to the next clean-up."""
        from rights.accounts.purging import begin_purge, finish_purge  # Purging is built on works, and those on owners.

        begin_purge(self._backends, owner_id)
        finish_purge(self._backends, owner_id)

    def finish_purges(self) -> None:
        """Complete the purges that a crash cut short."""
        from rights.accounts.purging import unfinished_purges

        for owner_id in unfinished_purges(self._backends):
            self.purge(owner_id)

    def _where(self, *conditions: ColumnElement[bool]) -> list[Owner]:
        with self._backends.database.read() as connection:
            rows = connection.execute(select(owners).where(OWNER_IS_ACTIVE, *conditions).order_by(owners.c.folded_name))
            return [Owner.model_validate(row._asdict()) for row in rows]


def _normalised(domains: Iterable[str]) -> list[str]:
    sites = sorted({normalise_site(domain) for domain in islice(domains, MAX_DOMAINS + 1)})
    if len(sites) > MAX_DOMAINS:
        raise InputRefused(f"An owner can have at most {MAX_DOMAINS} domains.")
    return sites
