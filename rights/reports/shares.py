"""The part of each sale that an owner passes on to the work's creator."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal

from sqlalchemy import select

from backends.connections import Backends
from backends.database.schema import contributor_shares
from backends.errors import InputRefused
from backends.texts import searchable
from rights.storage.transactions import owner_transaction
from rights.tables import read_table
from rights.tables.dates import DateReader
from rights.tables.reader import ErrorCollector
from rights.texts import one_line

EVERYONE = "*"
_COLUMNS = {
    "creator": ("contributor", "photographer", "name", "fotograf", "urheber", "photographe", "auteur"),
    "share": ("percent", "percentage", "royalty", "royalty rate", "split", "anteil", "part"),
    "since": ("from", "valid from", "ab", "seit", "depuis"),
}


@dataclass(frozen=True)
class Share:
    """The percentage of sales that a creator gets, from a given month on."""

    creator: str  # `EVERYONE` stands for the creators who have no share of their own.
    percent: Decimal | None  # None takes the share away.
    since: str = ""  # The first month, such as "2030-01". Empty for all months before any other share.

    @classmethod
    def of(cls, creator: str, percent: str, since: str = "") -> "Share":
        """Parse a share from user input, or raise `InputRefused`."""
        if not (name := one_line(creator, 200)):
            raise InputRefused(f"A share needs a creator's name, or {EVERYONE} for all who have none of their own.")
        month = DateReader([]).read(since).isoformat()[:7] if since else ""
        if percent.casefold() == "none":
            return cls(name, None, month)
        found = re.fullmatch(r"(\d{1,3}(?:[.,]\d{1,12})?) ?(%?)", percent.strip())
        if not found or (number := Decimal(found[1].replace(",", "."))) > 100:
            raise InputRefused(f"{percent[:40]!r} is not a share from 0 to 100%. Write it like 50%.")
        if 0 < number <= 1 and not found[2]:
            raise InputRefused(f"The share {percent} may mean {percent}% or {number * 100:.0f}%. Write it with a %.")
        return cls(name, number, month)

    def public(self) -> dict[str, object]:
        return {"creator": self.creator, "percent": f"{self.percent:f}", "since": self.since or None}


def creator_key(name: str) -> str:
    """Return a key that is equal for spellings of a name that differ in case, spacing or accents."""
    return "" if name == EVERYONE else searchable(name)[:200]


def read_shares(data: bytes, file_name: str) -> list[Share]:
    """Parse a table with the columns `creator`, `share` and optionally `since`."""
    problems, shares = ErrorCollector(file_name), dict[tuple[str, str], Share]()
    for row in read_table(data, file_name, _COLUMNS, ["creator", "share"]).rows:
        with problems.at(row.place):
            share = Share.of(row["creator"], getattr(row["share"], "percentage", "") or row["share"], row["since"])
            if shares.setdefault((creator_key(share.creator), share.since), share).percent != share.percent:
                raise InputRefused(f"{share.creator} has another share in an earlier row. Keep one, or add `since`.")
    problems.refuse_if_any()
    return list(shares.values())


class Shares:
    """Stores each owner's contributor shares."""

    def __init__(self, backends: Backends) -> None:
        self._backends = backends

    def put(self, owner_id: str, shares: Iterable[Share]) -> None:
        with owner_transaction(self._backends, owner_id) as connection:
            for share in shares:
                key = {"owner_id": owner_id, "creator_key": creator_key(share.creator), "since": share.since}
                connection.execute(contributor_shares.delete().filter_by(**key))
                if share.percent is not None:
                    row = key | {"creator": share.creator, "percent": f"{share.percent.normalize():f}"}
                    connection.execute(contributor_shares.insert(), row)

    def all(self, owner_id: str) -> list[Share]:
        query = select(contributor_shares).filter_by(owner_id=owner_id).order_by("creator_key", "since")
        with self._backends.database.read() as connection:
            return [Share(row.creator, Decimal(row.percent), row.since) for row in connection.execute(query)]


class ShareTable:
    """Looks up the share of a creator in a month."""

    def __init__(self, shares: Iterable[Share]) -> None:
        self._by_creator = defaultdict[str, list[Share]](list)
        for share in sorted(shares, key=lambda share: share.since, reverse=True):
            self._by_creator[creator_key(share.creator)].append(share)

    def percent(self, creator: str, month: str) -> Decimal | None:
        shares = (*self._by_creator[creator_key(creator)], *self._by_creator[""]) if creator else ()
        return next((share.percent for share in shares if share.since <= month), None)
