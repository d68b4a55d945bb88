"""Whether the server sends notices for an owner, and how many a day (UTC). The operator sets it."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from sqlalchemy import select

from backends.connections import Backends
from backends.database.schema import notice_limits
from backends.database.statements import upsert
from backends.errors import Conflict, InputRefused
from rights.findings.judging import day_of
from rights.storage.transactions import owner_transaction

MAX_DAILY_CAP = 10_000


@dataclass(frozen=True)
class SendingLimit:
    """An owner's daily cap on notices sent by the server, and today's count."""

    daily_cap: int = 0  # Zero means that sending is off.
    sent_today: int = 0

    @property
    def objection(self) -> str:
        if not self.daily_cap:
            return "The operator has not turned on sending for this owner."
        if self.sent_today >= self.daily_cap:
            return f"The daily cap of {self.daily_cap:,} notice(s) is reached. It starts again at midnight UTC."
        return ""

    def public(self) -> dict[str, object]:
        return {"enabled": self.daily_cap > 0, "daily_cap": self.daily_cap, "sent_today": self.sent_today}


class SendingLimits:
    """Stores daily sending limits. The count has its own row, so deleting a case or a work does not lower it."""

    def __init__(self, backends: Backends, clock: Callable[[], float] = time.time) -> None:
        self._backends = backends
        self._clock = clock

    def get(self, owner_id: str) -> SendingLimit:
        with self._backends.database.read() as connection:
            row = connection.execute(select(notice_limits).where(notice_limits.c.owner_id == owner_id)).first()
        if not row:
            return SendingLimit()
        # Another machine's clock may have passed midnight already.
        return SendingLimit(row.daily_cap, row.used if row.day and row.day >= day_of(self._clock()) else 0)

    def set_cap(self, owner_id: str, daily_cap: int) -> SendingLimit:
        if not 0 <= daily_cap <= MAX_DAILY_CAP:
            raise InputRefused(f"A daily cap is from 0 to {MAX_DAILY_CAP:,} notices.")
        with owner_transaction(self._backends, owner_id) as connection:
            new = upsert(connection, notice_limits).values(owner_id=owner_id, daily_cap=daily_cap, used=0)
            connection.execute(new.on_conflict_do_update(index_elements=["owner_id"], set_={"daily_cap": daily_cap}))
        return self.get(owner_id)

    def spend(self, owner_id: str) -> None:
        """Count one notice, under the owner's lock and within the caller's transaction, or raise `Conflict`."""
        with owner_transaction(self._backends, owner_id) as connection:
            if (limit := self.get(owner_id)).objection:
                raise Conflict(limit.objection)
            counted = {"day": day_of(self._clock()), "used": limit.sent_today + 1}
            connection.execute(notice_limits.update().where(notice_limits.c.owner_id == owner_id).values(counted))
