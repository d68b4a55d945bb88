"""An owner's price list."""

import time
from collections.abc import Sequence
from decimal import Decimal
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict
from sqlalchemy import select

from backends.connections import Backends
from backends.database.schema import prices
from backends.errors import InputRefused, NotFound
from rights.accounts.owners import Owners
from rights.catalog.works import Work
from rights.licenses.stored_portfolio import StoredPortfolio
from rights.settlements.amounts import in_words, read_sum
from rights.storage.ids import record_id
from rights.storage.transactions import owner_transaction
from rights.texts import checked_name, folded, one_line

MAX_PRICES = 500
MAX_MONTHS = 1200
DEFAULT_MONTHS = 12
Per = Literal["use", "work"]


class Price(BaseModel):
    """One entry of an owner's price list."""

    model_config = ConfigDict(frozen=True)

    id: str
    owner_id: str
    name: str
    amount: Decimal
    currency: str
    per: Per
    months: int  # How long the license runs. Zero is without end.
    collection: str  # Its works get this price unless an offer names another.
    added_at: float

    def in_words(self) -> str:
        return f"{in_words(self.amount, self.currency)} for each {self.per}"

    def public(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude={"added_at"})


class Prices:
    """Stores each owner's price list."""

    def __init__(self, backends: Backends) -> None:
        self._backends = backends

    def all(self, owner_id: str) -> list[Price]:
        """Return an owner's prices, oldest first."""
        query = select(prices).where(prices.c.owner_id == owner_id).order_by(prices.c.added_at, prices.c.id)
        with self._backends.database.read() as connection:
            return [Price.model_validate(row._asdict()) for row in connection.execute(query)]

    def find(self, owner_id: str, name_or_id: str) -> Price:
        listed = self.all(owner_id)
        for price in listed:
            if name_or_id == price.id or folded(name_or_id) == folded(price.name):
                return price
        raise NotFound(f"There is no price {name_or_id[:80]!r}. See `copyhound prices list`.")

    def put(
        self,
        owner_id: str,
        name: str,
        amount: str,
        per: Per = "use",
        months: int = DEFAULT_MONTHS,
        collection: str = "",
    ) -> Price:
        """Add a price, or replace the one of this name. Offers that were made keep their amounts."""
        name, (number, currency) = checked_name(name, "A price"), read_sum(amount)
        with owner_transaction(self._backends, owner_id) as connection:
            if collection := one_line(collection, 2000):
                portfolio = StoredPortfolio(self._backends, Owners(self._backends).get(owner_id))
                collection = portfolio.select_collection(collection).collection
            identity, listed = record_id("prc", owner_id, folded(name)), {one.id: one for one in self.all(owner_id)}
            if identity not in listed and len(listed) >= MAX_PRICES:
                raise InputRefused(f"A price list can have at most {MAX_PRICES} prices.")
            price = Price(
                id=identity,
                owner_id=owner_id,
                name=name,
                amount=number,
                currency=currency,
                per=per,
                months=checked_months(months),
                collection=collection,
                added_at=listed[identity].added_at if identity in listed else time.time(),
            )
            connection.execute(prices.delete().where(prices.c.id == identity))
            connection.execute(prices.insert().values(price.model_dump(mode="json")))
        return price

    def remove(self, owner_id: str, name_or_id: str) -> Price:
        with owner_transaction(self._backends, owner_id) as connection:
            price = self.find(owner_id, name_or_id)
            connection.execute(prices.delete().where(prices.c.id == price.id))
        return price


def usual_price(listed: Sequence[Price], work: Work) -> Price | None:
    """Return the first price for the work's collection, or else the first that is for no collection."""
    candidates = (
        price for wanted in (work.collection, "") for price in listed if folded(price.collection) == folded(wanted)
    )
    return next(candidates, None)


def checked_months(months: int) -> int:
    if not 0 <= months <= MAX_MONTHS:
        raise InputRefused(f"A license can run for 1 to {MAX_MONTHS:,} months, or with 0 without end.")
    return months
