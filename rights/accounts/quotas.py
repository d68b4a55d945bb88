"""How many URLs an owner may have Copyhound fetch in a calendar month (UTC). The operator sets it."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta

from sqlalchemy import func, select

from backends.connections import Backends
from backends.database.schema import quota_charges, quotas
from backends.database.statements import upsert
from backends.errors import CopyhoundError, InputRefused
from rights.storage.transactions import owner_transaction

MAX_QUOTA = 10**9


@dataclass(frozen=True)
class Quota:
    """An owner's monthly limit of fetched URLs, and how much of it is used."""

    limit: int
    used: int  # Reservations included.
    resets_on: date

    @property
    def remaining(self) -> int:
        return max(0, self.limit - self.used)

    def public(self) -> dict[str, object]:
        return {"limit": self.limit, "used": self.used, "remaining": self.remaining, "resets_on": str(self.resets_on)}


class QuotaExceeded(CopyhoundError):
    """The request needs more URLs than the owner has left. Nothing was charged."""

    def __init__(self, quota: Quota, wanted: int) -> None:
        self.quota = quota
        super().__init__(
            f"This needs {wanted:,} of your {quota.limit:,} URLs a month, and you have {quota.remaining:,} left. "
            f"The quota starts again on {quota.resets_on}, and the operator can raise it."
            if quota.limit
            else "You have no quota of URLs, so only the operator can have Copyhound fetch them. Ask for a quota."
        )


class Quotas:
    """Stores quotas and the charges against them.

    Every charge holds the owner's lock, so the limit is exact across processes.

    A charge joins the caller's transaction if there is one, and is then undone with it.
    """

    def __init__(self, backends: Backends, clock: Callable[[], float] = time.time) -> None:
        self._backends = backends
        self._clock = clock

    def get(self, owner_id: str) -> Quota:
        return self._in_month(owner_id, self._month())

    def set_limit(self, owner_id: str, monthly_urls: int) -> Quota:
        if not 0 <= monthly_urls <= MAX_QUOTA:
            raise InputRefused(f"A quota is from 0 to {MAX_QUOTA:,} URLs a month.")
        with owner_transaction(self._backends, owner_id) as connection:
            new = upsert(connection, quotas).values(owner_id=owner_id, monthly_urls=monthly_urls)
            connection.execute(
                new.on_conflict_do_update(index_elements=["owner_id"], set_={"monthly_urls": monthly_urls})
            )
        return self.get(owner_id)

    def spend(self, owner_id: str, urls: int = 1) -> None:
        """Charge all of `urls`, or raise `QuotaExceeded` and charge none."""
        self.reserve(owner_id, urls, "")

    def reserve(self, owner_id: str, urls: int, reference: str) -> None:
        """Charge the most URLs that a job can fetch. `settle` later refunds those that it did not."""
        if urls < 0:
            raise ValueError("A charge cannot be negative.")
        with owner_transaction(self._backends, owner_id) as connection:
            month = self._month()
            if urls > (quota := self._in_month(owner_id, month)).remaining:
                raise QuotaExceeded(quota, urls)
            row = {"owner_id": owner_id, "month": f"{month:%Y-%m}", "reference": reference}
            new = upsert(connection, quota_charges).values(**row, urls=urls, is_reserved=bool(reference))
            connection.execute(
                new.on_conflict_do_update(index_elements=list(row), set_={"urls": quota_charges.c.urls + urls})
            )

    def reservations(self, owner_id: str) -> list[str]:
        """Return the references of the reservations that are not settled."""
        query = select(quota_charges.c.reference).where(quota_charges.c.owner_id == owner_id)
        with self._backends.database.read() as connection:
            return list(connection.scalars(query.where(quota_charges.c.is_reserved)))

    def settle(self, owner_id: str, reference: str, urls_used: int) -> None:
        """Lower a reservation to what was used. Settling again changes nothing."""
        charges = quota_charges.c
        reserved = quota_charges.update().where(
            charges.owner_id == owner_id, charges.reference == reference, charges.is_reserved
        )
        with owner_transaction(self._backends, owner_id) as connection:
            connection.execute(reserved.where(charges.urls > urls_used).values(urls=urls_used))
            connection.execute(reserved.values(is_reserved=False))

    def _month(self) -> date:
        return datetime.fromtimestamp(self._clock(), UTC).date().replace(day=1)

    def _in_month(self, owner_id: str, month: date) -> Quota:
        is_charged = (quota_charges.c.owner_id == owner_id) & (quota_charges.c.month == f"{month:%Y-%m}")
        with self._backends.database.read() as connection:
            limit = connection.scalar(select(quotas.c.monthly_urls).where(quotas.c.owner_id == owner_id))
            used = connection.scalar(select(func.sum(quota_charges.c.urls)).where(is_charged))
        return Quota(limit or 0, int(used or 0), (month + timedelta(days=31)).replace(day=1))
