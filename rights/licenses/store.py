"""Licenses in Redis: one hash an owner, holding each license by id and a version that changes with any of them."""

import secrets
from collections.abc import Sequence
from datetime import date
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from backends.errors import NotFound
from backends.keys import key
from backends.scripts import Script
from rights.licenses.model import License

if TYPE_CHECKING:
    from backends.connections import Backends

_VERSION = "version"

# ARGV: the new version, then pairs of id and record. Returns the ids that were not there yet.
_ADD = Script("""
local added = {}
for i = 2, #ARGV, 2 do
    if redis.call('HSETNX', KEYS[1], ARGV[i], ARGV[i + 1]) == 1 then added[#added + 1] = ARGV[i] end
end
if #added > 0 then redis.call('HSET', KEYS[1], 'version', ARGV[1]) end
return added
""")

# ARGV: the new version, an id, and its new record or '' to remove it. A removed license is never brought back.
_REPLACE = Script("""
if redis.call('HDEL', KEYS[1], ARGV[2]) == 0 then return 0 end
if ARGV[3] ~= '' then redis.call('HSET', KEYS[1], ARGV[2], ARGV[3]) end
redis.call('HSET', KEYS[1], 'version', ARGV[1])
return 1
""")


def licenses_key(owner_id: str) -> str:
    return key(f"o:{owner_id}", "licenses")


class Licenses:
    def __init__(self, backends: "Backends") -> None:
        self._redis: Any = backends.redis

    def version(self, owner_id: str) -> str:
        """Changes whenever one of the owner's licenses is added, ended or removed."""
        return str(self._redis.hget(licenses_key(owner_id), _VERSION) or "")

    def for_owner(self, owner_id: str) -> list[License]:
        """All the owner's licenses, by licensee. One short round trip while they are unchanged."""
        version = self.version(owner_id)
        return list(_load(self._redis, owner_id, version)) if version else []

    def get(self, owner_id: str, license_id: str) -> License:
        record = None if license_id == _VERSION else self._redis.hget(licenses_key(owner_id), license_id)
        if record is None:
            raise unknown_license(license_id)
        return License.model_validate_json(record)

    def add_many(self, owner_id: str, licenses: Sequence[License]) -> set[str]:
        """Store all of them in one atomic step and return the ids that are new. Known ones stay as they are."""
        pairs = [part for license in licenses for part in (license.id, _record(license))]
        return set(_ADD(self._redis, [licenses_key(owner_id)], [secrets.token_hex(8), *pairs]))

    def end(self, license: License, on: date) -> License:
        """Make `on` the last day of use."""
        ended = license.model_copy(update={"ended_on": on})
        self._replace(license, _record(ended))
        return ended

    def remove(self, license: License) -> None:
        self._replace(license, "")

    def _replace(self, license: License, record: str) -> None:
        if not _REPLACE(self._redis, [licenses_key(license.owner_id)], [secrets.token_hex(8), license.id, record]):
            raise unknown_license(license.id)


def unknown_license(license_id: str) -> NotFound:
    return NotFound(f"There is no license {license_id!r}. `copyhound licenses list` shows their ids.")


def _record(license: License) -> str:
    return license.model_dump_json(exclude_defaults=True)


@lru_cache(maxsize=32)
def _load(redis: Any, owner_id: str, version: str) -> tuple[License, ...]:
    """Every finding is judged against all its owner's licenses, so they are parsed once a version."""
    records = redis.hgetall(licenses_key(owner_id))
    licenses = (License.model_validate_json(record) for field, record in records.items() if field != _VERSION)
    return tuple(sorted(licenses, key=lambda license: (license.licensee.casefold(), license.sites, license.id)))
