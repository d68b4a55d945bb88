"""An owner's choices: which providers may see their works, and which collections none may."""

from dataclasses import dataclass
from typing import Any, Literal

from sqlalchemy import ColumnElement, select

from backends.clock import DAY
from backends.connections import Backends
from backends.database.derived import collection_key
from backends.database.schema import owners, private_collections, provider_choices, works
from backends.database.statements import insert_missing, upsert
from backends.errors import InputRefused
from rights.discovery.model import SITE_WATCH
from rights.storage.transactions import OWNER_IS_ACTIVE, owner_transaction
from rights.texts import one_line

# "unset" sends nothing unless the operator names the provider for one run. "off" is an opt-out, which forbids that too.
Consent = Literal["unset", "on", "off"]
DEFAULT_INTERVAL_SECONDS = 30 * DAY
MAX_PRIVATE_COLLECTIONS = 1000
_CHOICES = provider_choices.c


@dataclass(frozen=True)
class ProviderChoice:
    """One owner's consent, budget and schedule for one provider. `every` is the query interval in seconds."""

    owner_id: str
    provider: str
    consent: Consent = "unset"
    every: float | None = None
    monthly_budget: int | None = None
    due_at: float = 0
    requested_at: float = 0
    works_seen_ms: int | None = None
    failures: int = 0
    status: str = ""
    detail: str = ""
    status_at: float | None = None

    @property
    def interval(self) -> float:
        return self.every or DEFAULT_INTERVAL_SECONDS


class ProviderChoices:
    """Stores each owner's provider choices and private collections."""

    def __init__(self, backends: Backends) -> None:
        self._backends = backends
        self._read = backends.database.read

    def get(self, owner_id: str, provider: str) -> ProviderChoice:
        found = self._where(_CHOICES.owner_id == owner_id, _CHOICES.provider == provider)
        return found[0] if found else ProviderChoice(owner_id, provider)

    def turned_on(self, owner_id: str | None) -> list[ProviderChoice]:
        """Return the search providers that are on, for one owner or for all."""
        of_owner = [_CHOICES.owner_id == owner_id] if owner_id else []
        return self._where(_CHOICES.consent == "on", _CHOICES.provider != SITE_WATCH, *of_owner)

    def due(self, now: float) -> list[ProviderChoice]:
        """Return the providers that are on and may have works to ask about."""
        is_new = (works.c.owner_id == _CHOICES.owner_id) & (works.c.registered_ms > _CHOICES.works_seen_ms)
        is_due = (_CHOICES.due_at <= now) | select(works.c.id).where(is_new).exists()
        return self._where(_CHOICES.consent == "on", _CHOICES.provider != SITE_WATCH, is_due)

    def change(self, owner_id: str, provider: str, **changes: Any) -> None:
        """Set some of `ProviderChoice`'s fields."""
        with owner_transaction(self._backends, owner_id) as connection:
            new = upsert(connection, provider_choices).values(owner_id=owner_id, provider=provider, **changes)
            connection.execute(new.on_conflict_do_update(index_elements=["owner_id", "provider"], set_=changes))

    def reschedule(self, seen: ProviderChoice, **changes: Any) -> None:
        """Like `change`, unless somebody has made the provider due since `seen` was read."""
        with owner_transaction(self._backends, seen.owner_id):
            if self.get(seen.owner_id, seen.provider).due_at == seen.due_at:
                self.change(seen.owner_id, seen.provider, **changes)

    def private_collections(self, owner_id: str) -> list[str]:
        query = select(private_collections.c.name).where(private_collections.c.owner_id == owner_id)
        with self._read() as connection:
            return list(connection.scalars(query.order_by(private_collections.c.collection_key)))

    def set_private_collections(self, owner_id: str, names: list[str], now: float) -> None:
        """Replace the collections that no provider may see. One may be named before it has any work."""
        by_key = {collection_key(name): name for name in (one_line(name, 2000) for name in names) if name}
        if len(by_key) > MAX_PRIVATE_COLLECTIONS:
            raise InputRefused(f"At most {MAX_PRIVATE_COLLECTIONS:,} collections can opt out.")
        rows = [{"owner_id": owner_id, "collection_key": key, "name": name} for key, name in by_key.items()]
        with owner_transaction(self._backends, owner_id) as connection:
            connection.execute(private_collections.delete().where(private_collections.c.owner_id == owner_id))
            insert_missing(connection, private_collections, rows)
            connection.execute(provider_choices.update().where(_CHOICES.owner_id == owner_id).values(due_at=now))

    def unknown_collections(self, owner_id: str, names: list[str]) -> list[str]:
        """Return the names that no work of the owner has as its collection, which may be misspelt."""
        of_owner = select(works.c.id).where(works.c.owner_id == owner_id).limit(1)
        with self._read() as connection:
            queries = {name: of_owner.where(works.c.collection_key == collection_key(name)) for name in names}
            return [name for name, query in queries.items() if not connection.scalar(query)]

    def _where(self, *conditions: ColumnElement[bool]) -> list[ProviderChoice]:
        query = select(provider_choices).join(owners).where(OWNER_IS_ACTIVE, *conditions)
        with self._read() as connection:
            return [ProviderChoice(**row._asdict()) for row in connection.execute(query.order_by(_CHOICES.due_at))]
