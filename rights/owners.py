"""Rights holders: the tenants that every other record belongs to."""

import time
from collections.abc import Iterable
from contextlib import suppress
from itertools import islice

from pydantic import BaseModel, ConfigDict

from backends.clock import iso
from backends.connections import Backends
from backends.errors import Conflict, InputRefused, NotFound
from backends.keys import key
from rights.changes import Change, note_change, revision_key
from rights.domains import normalise_site
from rights.texts import checked_name, folded
from rights.transactions import TextRedis, Transaction, attempts, blob_folder, new_owner_id, owner_key

MAX_DOMAINS = 1000
_NAMES = key("owners", "names")
_PURGING = key("owners", "purging")


class Owner(BaseModel):
    model_config = ConfigDict(frozen=True)

    id: str
    name: str
    domains: list[str] = []
    created_at: float = 0

    def public(self) -> dict[str, object]:
        return {"id": self.id, "name": self.name, "domains": self.domains, "created_at": iso(self.created_at)}


class Owners:
    def __init__(self, backends: Backends) -> None:
        self._backends = backends
        self._redis: TextRedis = backends.redis

    def add(self, name: str, domains: Iterable[str] = ()) -> Owner:
        """Names are unique regardless of case and spacing. A domain with a path is a URL prefix."""
        name, sites = checked_name(name, "An owner"), _normalised(domains)
        self.finish_purges()  # One of them may still hold the name.
        for _ in attempts():
            owner = Owner(id=new_owner_id(), name=name, domains=sites, created_at=time.time())
            transaction = Transaction(self._backends, owner.id, owner_exists=False)
            transaction.write("SET", owner_key(owner.id, "owner"), owner.model_dump_json())
            transaction.write("SET", revision_key(owner.id), owner.id)
            if transaction.commit():
                break
        # The name comes last: whoever finds it finds a whole owner.
        self._redis.hsetnx(_NAMES, folded(name), owner.id)
        if self._redis.hget(_NAMES, folded(name)) != owner.id:
            self._redis.delete(owner_key(owner.id, "owner"), revision_key(owner.id))
            raise Conflict(f"There is already an owner named {name!r}. See `copyhound owners list`.")
        return owner

    def get(self, owner_id: str) -> Owner:
        stored = self._redis.get(owner_key(owner_id, "owner")) if owner_id.isascii() else None
        if not stored:
            raise NotFound(f"There is no owner {owner_id[:80]!r}. See `copyhound owners list`.")
        return Owner.model_validate_json(stored)

    def find(self, name_or_id: str) -> Owner:
        return self.get(self._redis.hget(_NAMES, folded(name_or_id)) or name_or_id)

    def ensure(self, name: str) -> Owner:
        """The owner of this name or id, added if there is none."""
        try:
            return self.find(name)
        except NotFound:
            with suppress(Conflict):
                return self.add(name)
        return self.find(name)

    def ids(self, owner_id: str | None = None) -> list[str]:
        """The owners that a query spans: the one it names, or everybody."""
        return [owner_id] if owner_id else sorted(self._redis.hvals(_NAMES))

    def all(self) -> list[Owner]:
        pipeline = self._redis.pipeline(transaction=False)
        for owner_id in self.ids():
            pipeline.get(owner_key(owner_id, "owner"))
        owners = map(Owner.model_validate_json, filter(None, pipeline.execute()))
        return sorted(owners, key=lambda owner: folded(owner.name))

    def set_domains(self, owner_id: str, domains: Iterable[str]) -> Owner:
        """Replace the owner's own domains. `Findings.rejudge` then brings the verdicts up to date."""
        sites = _normalised(domains)
        for _ in attempts():
            revision = self._redis.get(revision_key(owner_id))
            before = self.get(owner_id)
            owner = before.model_copy(update={"domains": sites})
            transaction = Transaction(self._backends, owner_id)
            transaction.expect(revision, "GET", revision_key(owner_id))
            transaction.write("SET", owner_key(owner_id, "owner"), owner.model_dump_json())
            note_change(transaction, Change(sites={*before.domains, *sites}))
            if transaction.commit():
                break
        return owner

    def purge(self, owner_id: str) -> None:
        """Delete every record and blob of an owner. The matcher's entries are the caller's to remove first."""
        # These are built on owners.
        from rights.findings.pages import PageIndex
        from rights.webhooks import Webhooks

        if owner_id not in self._redis.smembers(_PURGING):
            self.get(owner_id)
        self._redis.sadd(_PURGING, owner_id)
        # No transaction commits for an owner without a record, so nothing is written behind the sweep.
        self._redis.delete(owner_key(owner_id, "owner"), revision_key(owner_id))
        for webhook in Webhooks(self._backends).for_owner(owner_id):
            Webhooks(self._backends).remove(webhook.id)
        PageIndex(self._backends).forget_owner(owner_id)
        keys = self._redis.scan_iter(owner_key(owner_id, "*"), count=5000)
        while batch := list(islice(keys, 1000)):
            self._redis.unlink(*batch)
        self._backends.blobs.delete_under(blob_folder(owner_id))
        for name, _ in filter(lambda entry: entry[1] == owner_id, self._redis.hscan_iter(_NAMES)):
            self._redis.hdel(_NAMES, name)
        self._redis.srem(_PURGING, owner_id)

    def finish_purges(self) -> None:
        """Complete the purges that a crash cut short."""
        for owner_id in self._redis.smembers(_PURGING):
            with suppress(NotFound):
                self.purge(owner_id)


def _normalised(domains: Iterable[str]) -> list[str]:
    sites = sorted({normalise_site(domain) for domain in islice(domains, MAX_DOMAINS + 1)})
    if len(sites) > MAX_DOMAINS:
        raise InputRefused(f"An owner can have at most {MAX_DOMAINS} domains.")
    return sites
