"""How many queries a provider may be sent in a calendar month (UTC), in all and for each owner."""

from dataclasses import dataclass
from datetime import UTC, datetime

from sqlalchemy import Connection, Table, select

from backends.connections import Backends
from backends.database.schema import owner_spend, provider_budgets, provider_choices, provider_spend
from backends.database.statements import insert_missing, upsert
from backends.errors import CopyhoundError, InputRefused
from rights.discovery.choices import ProviderChoices
from rights.storage.transactions import owner_transaction

MAX_BUDGET = 10**9


@dataclass(frozen=True)
class Budget:
    """A monthly limit of queries, and how many are used."""

    limit: int
    used: int

    @property
    def remaining(self) -> int:
        return max(0, self.limit - self.used)

    def public(self) -> dict[str, int]:
        return {"limit": self.limit, "used": self.used, "remaining": self.remaining}


class BudgetSpent(CopyhoundError):
    """No query is left this month. Nothing was charged."""


class Budgets:
    """One provider's budgets. `default` is the limit, in all and for an owner, where none was set."""

    def __init__(self, backends: Backends, provider: str, default: int) -> None:
        self._backends = backends
        self._provider = provider
        self._default = default

    def total(self, now: float) -> Budget:
        query = select(provider_budgets.c.monthly_budget).where(provider_budgets.c.provider == self._provider)
        with self._backends.database.read() as connection:
            return self._budget(connection, connection.scalar(query), provider_spend, self._key(now))

    def of_owner(self, owner_id: str, now: float) -> Budget:
        with self._backends.database.read() as connection:
            limit = ProviderChoices(self._backends).get(owner_id, self._provider).monthly_budget
            return self._budget(connection, limit, owner_spend, self._key(now, owner_id=owner_id))

    def set_total(self, queries: int, now: float) -> None:
        limit = {"monthly_budget": _checked(queries)}
        with self._backends.database.write() as connection:
            new = upsert(connection, provider_budgets).values(provider=self._provider, **limit)
            connection.execute(new.on_conflict_do_update(index_elements=["provider"], set_=limit))
            waiting = provider_choices.update().where(provider_choices.c.provider == self._provider)
            connection.execute(waiting.values(due_at=now))

    def set_for_owner(self, owner_id: str, queries: int, now: float) -> None:
        ProviderChoices(self._backends).change(owner_id, self._provider, monthly_budget=_checked(queries), due_at=now)

    def charge(self, owner_id: str, now: float) -> None:
        """Count one query, or raise `BudgetSpent`. Commit this before sending it, so that no crash loses the count."""
        with owner_transaction(self._backends, owner_id) as connection:
            limit = self.of_owner(owner_id, now).limit
            if not _add_one(connection, owner_spend, self._key(now, owner_id=owner_id), limit):
                raise BudgetSpent(f"The owner's budget of {limit:,} queries a month is spent.")
            if not _add_one(connection, provider_spend, self._key(now), limit := self.total(now).limit):
                raise BudgetSpent(f"The budget of {limit:,} queries a month for all owners is spent.")

    def refund(self, owner_id: str, charged_at: float) -> None:
        """Take back a query that the provider is certain not to have run."""
        with owner_transaction(self._backends, owner_id) as connection:
            for table, owner in ((owner_spend, {"owner_id": owner_id}), (provider_spend, {})):
                row = table.update().filter_by(**self._key(charged_at, **owner))
                connection.execute(row.values(queries=table.c.queries - 1))

    def _key(self, now: float, **owner: str) -> dict[str, str]:
        return {"provider": self._provider, "month": f"{datetime.fromtimestamp(now, UTC):%Y-%m}", **owner}

    def _budget(self, connection: Connection, limit: int | None, table: Table, key: dict[str, str]) -> Budget:
        used = connection.scalar(select(table.c.queries).filter_by(**key))
        return Budget(self._default if limit is None else limit, used or 0)


def _add_one(connection: Connection, table: Table, key: dict[str, str], limit: int) -> bool:
    """Increment a counter unless it is at its limit, and return whether it was incremented.

    This is one statement, because owners who share the total do not share a lock.
    """
    insert_missing(connection, table, [key | {"queries": 0}])
    within_limit = table.update().filter_by(**key).where(table.c.queries < limit)
    return bool(connection.execute(within_limit.values(queries=table.c.queries + 1)).rowcount)


def _checked(queries: int) -> int:
    if not 0 <= queries <= MAX_BUDGET:
        raise InputRefused(f"A budget is from 0 to {MAX_BUDGET:,} queries a month.")
    return queries
