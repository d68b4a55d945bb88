"""Stored licenses. Every write also queues the findings that it touches for judging again, in the same transaction."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date
from typing import Any

from sqlalchemy import ColumnElement, Connection, Select, bindparam, func, literal, or_, select, tuple_

from backends.clock import DAY
from backends.connections import Backends
from backends.database import derived, schema
from backends.database.schema import finding_keys, findings, license_targets, licenses, rejudge_queue, works
from backends.database.statements import batches, insert_all, upsert
from backends.database.text_search import has_words, indexed_has_words, words_of
from backends.errors import Conflict, NotFound
from backends.texts import folded, name_key
from rights.licenses.fees import drop_fees_outside
from rights.licenses.history import record_changes
from rights.licenses.model import License, Terms
from rights.rules.domains import host_of
from rights.storage.paging import Page, check_limit, checked_cursor, page_from_rows
from rights.storage.transactions import (
    bump_terms_revision,
    domain_parameters,
    on_domain,
    owner_transaction,
    queue_for_rejudging,
)

_ID, _RANK = re.compile(r"[a-z]{3}_[a-z2-7]+"), re.compile(r"\d{1,9}")
_LICENSES = select(*(licenses.c[name] for name in License.model_fields))
_BY_TARGETS = _LICENSES.where(
    licenses.c.id.in_(
        select(license_targets.c.license_id).where(
            license_targets.c.owner_id == bindparam("owner_id"),
            license_targets.c.target.in_(bindparam("targets", expanding=True)),
        )
    )
)
_FILES = works.alias("files")
_WORK_OF_FILE = select(func.coalesce(_FILES.c.version_of, _FILES.c.id)).where(_FILES.c.id == bindparam("work_id"))


class Licenses:
    """The store of licenses. With `owner_id`, another owner's license raises `NotFound`."""

    def __init__(self, backends: Backends) -> None:
        self._backends = backends

    def for_owner(self, owner_id: str, text: str = "") -> list[License]:
        found = self._read(_LICENSES.where(*self._matching(owner_id, text)))
        return sorted(found, key=lambda license: (license.licensee.casefold(), license.sites, license.id))

    def for_uses(self, owner_id: str, uses: Iterable[tuple[str, str]]) -> list[License]:
        """Return the licenses that may cover any of these pairs of a work's id and a page's URL, and few others."""
        targets = {derived.ANY_TARGET}
        for work_id, page_url in uses:
            labels = host_of(page_url).split(".")
            targets.update((work_id, *(".".join(labels[start:]) for start in range(len(labels)))))
        return self._by_targets(owner_id, targets)

    def like(self, owner_id: str, terms: Iterable[Terms], file_ids: Iterable[str] = ()) -> list[License]:
        """Return the licenses for the same works as any of these terms, or without works for the same domains.

        `file_ids` adds the licenses for further files, such as the works' other versions.
        """
        targets = {target for one in terms for target in derived.license_targets(vars(one))}
        return self._by_targets(owner_id, targets.union(file_ids))

    def with_references(self, owner_id: str | None, references: Iterable[str]) -> list[License]:
        """Return the licenses that have any of these references, regardless of case and spacing."""
        wanted = set(map(folded, references)) - {""}
        queries = (_LICENSES.where(_has_reference(some)) for some in batches(wanted))
        found = {license.id: license for query in queries for license in self._read(query)}
        return [
            license
            for _, license in sorted(found.items())
            if owner_id in (None, license.owner_id) and folded(license.reference) in wanted
        ]

    def find(self, id_or_reference: str, owner_id: str | None = None) -> License:
        """Return the license with this id, or with this reference if only one has it."""
        found = [] if self.get_many([id_or_reference]) else self.with_references(owner_id, [id_or_reference])
        if found[1:]:
            ids = ", ".join(license.id for license in found[:10])
            raise Conflict(f"{len(found)} licenses have the reference {id_or_reference[:80]!r}. Use an id: {ids}.")
        return found[0] if found else self.get(id_or_reference, owner_id)

    def get(self, license_id: str, owner_id: str | None = None) -> License:
        license = self.get_many([license_id]).get(license_id)
        if not license or owner_id not in (None, license.owner_id):
            raise NotFound(f"There is no license {license_id[:80]!r}. `copyhound licenses list` shows their ids.")
        return license

    def get_many(self, license_ids: Iterable[str]) -> dict[str, License]:
        queries = (_LICENSES.where(licenses.c.id.in_(some)) for some in batches(license_ids))
        return {license.id: license for query in queries for license in self._read(query)}

    def page(self, owner_id: str | None, cursor: str | None = None, limit: int = 50, text: str = "") -> Page[License]:
        """Return a page of licenses in id order, so that removals shift nothing. `text` is as for `search`."""
        check_limit(limit)
        later = _LICENSES.where(*self._matching(owner_id, text), licenses.c.id > checked_cursor(cursor, _ID))
        return page_from_rows(
            self._read(later.order_by(licenses.c.id).limit(limit + 1)), limit, lambda license: license.id
        )

    def search(self, owner_id: str | None, text: str, today: date, cursor: str | None, limit: int) -> Page[License]:
        """Return a page of the licenses that match every word of `text`, with ended ones last.

        A word may be in the id, reference, licensee, collection, sites or works.
        """
        start, has_ended = (
            int(checked_cursor(cursor, _RANK) or 0),
            licenses.c.ends_at < derived.midnight_before(today) + DAY,
        )
        order = (licenses.c.owner_id, has_ended, func.lower(licenses.c.licensee), licenses.c.id)
        query = _LICENSES.where(*self._matching(owner_id, text)).order_by(*order).offset(start).limit(limit + 1)
        return page_from_rows(self._read(query), limit, lambda _: str(start + limit))

    def any_for(self, owner_id: str) -> bool:
        """Return whether the owner has any license."""
        return bool(self._read(_LICENSES.where(licenses.c.owner_id == owner_id).limit(1)))

    def count(self, owner_id: str | None, text: str = "") -> int:
        with self._backends.database.read() as connection:
            counted = select(func.count(licenses.c.id)).where(*self._matching(owner_id, text))
            return connection.execute(counted).scalar_one()

    def add_many(self, owner_id: str, licenses: Sequence[License]) -> None:
        """Store licenses in one transaction. One that is already stored stays as it is, even if it was ended."""
        with owner_transaction(self._backends, owner_id) as connection:
            known = self.get_many(license.id for license in licenses)
            new = list({license.id: license for license in reversed(licenses) if license.id not in known}.values())
            insert_all(connection, schema.licenses, list(map(_row, new)))
            _add_targets(connection, new)
            queue_affected_findings(connection, owner_id, new)

    def replace_many(self, owner_id: str, amended: Sequence[License], by: str = "", note: str = "") -> None:
        """Give stored licenses new terms under the same ids, and add each change to its license's history."""
        with owner_transaction(self._backends, owner_id) as connection:
            for some in batches(amended):
                known = self.get_many(license.id for license in some)
                # For a license that is missing or another owner's, `get` raises.
                mine = {id: license for id, license in known.items() if license.owner_id == owner_id}
                pairs = [(mine.get(license.id) or self.get(license.id, owner_id), license) for license in some]
                queue_affected_findings(connection, owner_id, [license for pair in pairs for license in pair])
                drop_fees_outside(connection, (new for old, new in pairs if old.fee and old.subject != new.subject))
                rows = [_row(license) | {"license_id": license.id} for license in some]
                connection.execute(licenses.update().where(licenses.c.id == bindparam("license_id")), rows)
                connection.execute(license_targets.delete().where(license_targets.c.license_id.in_(mine)))
                _add_targets(connection, some)
                record_changes(connection, pairs, by, note)

    def end(self, license_id: str, on: date | None, owner_id: str | None = None, by: str = "") -> License:
        """Make `on` the last day of use. None takes an early end back."""
        with owner_transaction(self._backends, self.get(license_id, owner_id).owner_id):
            license = self.get(license_id).model_copy(update={"ended_on": on})
            self.replace_many(license.owner_id, [license], by)
        return license

    def remove(self, license_id: str, owner_id: str | None = None) -> License:
        with owner_transaction(self._backends, self.get(license_id, owner_id).owner_id) as connection:
            license = self.get(license_id)
            queue_affected_findings(connection, license.owner_id, [license])
            connection.execute(licenses.delete().where(licenses.c.id == license_id))
        return license

    def _matching(self, owner_id: str | None, text: str) -> list[ColumnElement[bool]]:
        conditions = [licenses.c.owner_id == owner_id] if owner_id else []
        with self._backends.database.read() as connection:
            for word in words_of(text):
                has_word = indexed_has_words(connection, works, word, for_a_page=False)
                # A license may name any version of a work, and the work's own row has the words of them all.
                file_ids = select(works.c.id).where(*has_word)
                version_ids = select(_FILES.c.id).where(_FILES.c.version_of.in_(file_ids))
                is_named = license_targets.c.target.in_(file_ids) | license_targets.c.target.in_(version_ids)
                collections = select(works.c.owner_id, works.c.collection).where(*has_word, works.c.collection != "")
                by_work = licenses.c.id.in_(select(license_targets.c.license_id).where(is_named))
                by_collection = tuple_(licenses.c.owner_id, licenses.c.collection).in_(collections)
                conditions.append(or_(*has_words(licenses, word), by_work, by_collection))
        return conditions

    def _by_targets(self, owner_id: str, targets: Iterable[str]) -> list[License]:
        found = (self._read(_BY_TARGETS, owner_id=owner_id, targets=some) for some in batches(targets, 2000))
        return list({license.id: license for some in found for license in some}.values())

    def _read(self, query: Select[Any], **parameters: Any) -> list[License]:
        with self._backends.database.read() as connection:
            return [License.model_validate(row._asdict()) for row in connection.execute(query, parameters)]


def queue_affected_findings(connection: Connection, owner_id: str, changed: Iterable[Terms]) -> None:
    """Queue for rejudging the findings of these terms' works on these terms' sites."""
    of_file = func.coalesce(works.c.version_of, works.c.id)
    in_collection = select(of_file).where(works.c.collection_key == bindparam("collection"))
    condition_of = {
        "work_id": findings.c.work_id == _WORK_OF_FILE.scalar_subquery(),
        "collection": findings.c.work_id.in_(in_collection),
        "low": on_domain(),
    }
    scopes: defaultdict[tuple[str, ...], set[tuple[str, ...]]] = defaultdict(set)
    for terms in changed:
        collection = {"collection": derived.collection_key(terms.collection)} if terms.collection else {}
        for of_works in [{"work_id": work_id} for work_id in terms.work_ids] or [collection]:
            for of_site in list(map(domain_parameters, terms.sites)) or ([] if terms.offline_only else [{}]):
                scopes[(*of_works, *of_site)].add((*of_works.values(), *of_site.values()))
    for names, values in scopes.items():
        conditions = (condition_of[name] for name in names if name in condition_of)
        for_each = [dict(zip(names, each, strict=True)) for each in values]
        queue_for_rejudging(connection, owner_id, *conditions, for_each=for_each)
    if scopes:
        _queue_by_keys(connection, owner_id, scopes)
        bump_terms_revision(connection, owner_id)


def _queue_by_keys(connection: Connection, owner_id: str, scopes: dict[tuple[str, ...], set[tuple[str, ...]]]) -> None:
    """Queue the findings that the scopes reach only through a near twin, or through a further address."""
    values = [dict(zip(names, each, strict=True)) for names, all_values in scopes.items() for each in all_values]
    key, work_id, hosts = finding_keys.c.key, _WORK_OF_FILE.scalar_subquery(), literal("host:")
    as_twin = select(literal("twin:").concat(works.c.id))
    in_collection = select(works.c.id).where(works.c.collection_key == bindparam("collection"))
    conditions = {
        ("work_id",): key.in_(as_twin.where((works.c.id == work_id) | (works.c.version_of == work_id))),
        ("collection",): key.in_(as_twin.where(works.c.id.in_(in_collection) | works.c.version_of.in_(in_collection))),
        ("low", "high"): key.between(hosts.concat(bindparam("low")), hosts.concat(bindparam("high"))),
    }
    for names, condition in conditions.items():
        distinct = {tuple(scope[name] for name in names) for scope in values if names[0] in scope}
        touched = select(finding_keys.c.finding_id, literal(owner_id)).join_from(finding_keys, findings)
        # The concatenation stops the database from choosing the owner's index.
        touched = touched.where(condition, findings.c.owner_id.concat("") == owner_id)
        queue = upsert(connection, rejudge_queue).from_select(["finding_id", "owner_id"], touched)
        if distinct:
            connection.execute(queue.on_conflict_do_nothing(), [dict(zip(names, one, strict=True)) for one in distinct])


def _has_reference(references: Iterable[str]) -> ColumnElement[bool]:
    return licenses.c.reference_key.in_(list(map(name_key, references)))


def _row(license: License) -> dict[str, Any]:
    fields = license.model_dump()
    stored = {"fee": None if license.fee is None else str(license.fee), "reference_key": name_key(license.reference)}
    return fields | derived.license_columns(fields) | stored


def _add_targets(connection: Connection, stored: Iterable[License]) -> None:
    rows = [
        {"owner_id": license.owner_id, "target": target, "license_id": license.id}
        for license in stored
        for target in derived.license_targets(vars(license))
    ]
    insert_all(connection, license_targets, rows)
