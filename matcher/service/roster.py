"""The list of live matcher processes. A member that does not renew its lease drops out."""

from __future__ import annotations

from typing import Any

import msgpack

from backends.connections import Backends
from backends.redis_store.keys import key
from backends.redis_store.scripts import SERVER_TIME, Script
from matcher.catalog import ALL_SHARDS, SHARD_COUNT
from matcher.service.placement import Member

LEASE_SECONDS = 6.0

_KEYS = [key("matchers", "members"), key("matchers", "leases")]

# Renews a lease, if one is given, and lists the members.
_EXCHANGE = Script(
    SERVER_TIME
    + """
local members, leases = unpack(KEYS)
local id, description, lease = unpack(ARGV)
if id then
    redis.call('HSET', members, id, description)
    redis.call('ZADD', leases, now + lease, id)
end
for _, expired in ipairs(redis.call('ZRANGE', leases, '-inf', now, 'BYSCORE')) do
    redis.call('HDEL', members, expired)
    redis.call('ZREM', leases, expired)
end
return redis.call('HVALS', members)
"""
)


class Roster:
    """The live matcher processes, kept in Redis with a lease for each."""

    def __init__(self, backends: Backends) -> None:
        self._redis = backends.raw

    def members(self) -> list[Member]:
        return self._exchange([])

    def renew(self, member: Member, lease: float = LEASE_SECONDS) -> list[Member]:
        """Join, or renew a member's lease and description. Returns all members."""
        return self._exchange([member.id, msgpack.packb(vars(member) | {"served": sorted(member.served)}), lease])

    def remove(self, member: Member) -> None:
        self.renew(member, lease=-1)

    def _exchange(self, arguments: list[Any]) -> list[Member]:
        descriptions = map(msgpack.unpackb, _EXCHANGE(self._redis, _KEYS, arguments))
        return [Member(**fields | {"served": frozenset(fields["served"])}) for fields in descriptions]


def shard_health(backends: Backends) -> dict[str, Any]:
    """Report whether every shard is served, and the state of each matcher."""
    members = Roster(backends).members()
    copies = [sum(shard in member.served for member in members) for shard in ALL_SHARDS]
    return {
        "ready": all(copies),
        "shards": SHARD_COUNT,
        "unserved": copies.count(0),
        "under_replicated": sum(count < backends.settings.matcher_replicas for count in copies),
        "matchers": [
            {
                "id": member.id,
                "host": member.host,
                "pid": member.pid,
                "seat": member.seat,
                "shards": len(member.served),
                "entries": member.entries,
                "unreadable": member.unreadable,
                "draining": member.draining,
            }
            for member in sorted(members, key=lambda member: member.seat)
        ],
    }
