"""Licenses in Redis: one hash an owner, holding each license by id."""

from collections.abc import Sequence
from datetime import date
from typing import cast

from backends.connections import Backends
from backends.errors import NotFound
from rights import changes  # As a module: it imports this package for the model.
from rights.licenses.model import License
from rights.transactions import Transaction, owner_key, read_records


class Licenses:
    """Every write also notes which findings must be judged again, in the same atomic step.

    Where a method takes `owner_id`, another owner's license is NotFound.
    """

    def __init__(self, backends: Backends) -> None:
        self._backends = backends

    def for_owner(self, owner_id: str) -> list[License]:
        records = cast(list[str], self._backends.redis.hvals(_key(owner_id)))
        licenses = map(License.model_validate_json, records)
        return sorted(licenses, key=lambda license: (license.licensee.casefold(), license.sites, license.id))

    def get(self, license_id: str, owner_id: str | None = None) -> License:
        for license in map(License.model_validate_json, read_records(self._backends, "licenses", [license_id])):
            if owner_id in (None, license.owner_id):
                return license
        raise _unknown(license_id)

    def add_many(self, owner_id: str, licenses: Sequence[License]) -> None:
        """Store all of them or none. One that is already stored stays as it is, even if it was ended."""
        if not licenses:
            return
        transaction = Transaction(self._backends, owner_id)
        for license in licenses:
            transaction.write("HSETNX", _key(owner_id), license.id, _record(license))
        changes.note_change(transaction, changes.Change.of_licenses(licenses))
        if not transaction.commit():
            raise NotFound(f"There is no owner {owner_id!r}. `copyhound owners list` shows them.")

    def end(self, license_id: str, on: date | None, owner_id: str | None = None) -> License:
        """Make `on` the last day of use. None takes an early end back."""
        license = self.get(license_id, owner_id).model_copy(update={"ended_on": on})
        self._change(license, "HSET", _record(license))
        return license

    def remove(self, license_id: str, owner_id: str | None = None) -> License:
        license = self.get(license_id, owner_id)
        self._change(license, "HDEL")
        return license

    def _change(self, license: License, command: str, *arguments: str) -> None:
        transaction = Transaction(self._backends, license.owner_id)
        transaction.expect(1, "HEXISTS", _key(license.owner_id), license.id)
        transaction.write(command, _key(license.owner_id), license.id, *arguments)
        changes.note_change(transaction, changes.Change.of_licenses([license]))
        if not transaction.commit():
            raise _unknown(license.id)


def _key(owner_id: str) -> str:
    return owner_key(owner_id, "licenses")


def _record(license: License) -> str:
    return license.model_dump_json(exclude_defaults=True)


def _unknown(license_id: str) -> NotFound:
    return NotFound(f"There is no license {license_id[:80]!r}. `copyhound licenses list` shows their ids.")
