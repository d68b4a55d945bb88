"""Reads findings from their tables, and writes them back."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from sqlalchemy import BindParameter, ColumnElement, Connection, Double, Select, bindparam, case, literal, select, union

from backends.database import derived
from backends.database.schema import (
    copies,
    deliveries,
    events,
    evidence,
    finding_addresses,
    finding_aliases,
    finding_crawls,
    finding_keys,
    findings,
    history,
    leads,
    owners,
)
from backends.database.statements import batches, insert_all, insert_missing, upsert
from backends.texts import searchable
from rights.evidence.timestamp_queue import queue_captures
from rights.findings.keys import keys_of
from rights.findings.model import Finding
from rights.licenses.fees import transfer_kept_fee
from rights.rules.domains import host_of
from rights.storage.counts import recount

_PARTS = {"copies": copies, "evidence": evidence, "history": history}
_IDS: BindParameter[Any] = bindparam("ids", expanding=True)
_FINDINGS = select(
    *(findings.c[name] for name in Finding.model_fields if name in findings.c),
    findings.c.version,
    owners.c.name.label("owner"),
).join_from(findings, owners)
_BY_IDS = _FINDINGS.where(findings.c.id.in_(_IDS))
_IDS_ON_PAGE = union(
    select(findings.c.id).where(findings.c.page_key == bindparam("page_key")),
    select(finding_addresses.c.finding_id).where(finding_addresses.c.page_key == bindparam("page_key")),
)
_ADDRESSES = select(finding_addresses).where(finding_addresses.c.finding_id.in_(_IDS))
_SHARED_FIELDS = {"id", "owner_id", "work_id", "owner", "title"}  # An address takes these from its finding.
_MAX_SEARCHED_ADDRESSES = 20
_PARTS_BY_IDS = {
    name: select(table).where(table.c.finding_id.in_(_IDS)).order_by(table.c.finding_id, table.c.rank)
    for name, table in _PARTS.items()
}
_SEEN: ColumnElement[float] = bindparam("seen", type_=Double)
_UPDATE = (
    findings.update()
    .where(findings.c.id == bindparam("finding_id"))
    .values(
        version=findings.c.version + 1,
        checked_at=case((findings.c.checked_at > _SEEN, findings.c.checked_at), else_=_SEEN),
    )
)


class StoredFinding(NamedTuple):
    """A finding as it was read, with the row version that detects concurrent writes."""

    finding: Finding
    version: int


def read_findings(connection: Connection, finding_ids: Iterable[str]) -> dict[str, StoredFinding]:
    """Return the findings that exist, by id, in the order given."""
    wanted = dict.fromkeys(finding_ids)
    found = {one.finding.id: one for some in batches(wanted) for one in _read(connection, _BY_IDS, {"ids": some})}
    return {finding_id: found[finding_id] for finding_id in wanted if finding_id in found}


def read_on_page(connection: Connection, page_url: str) -> list[Finding]:
    finding_ids = connection.scalars(_IDS_ON_PAGE, {"page_key": derived.page_key(page_url)}).all()
    return [one.finding for one in read_findings(connection, sorted(finding_ids)).values()]


def current_ids(connection: Connection, finding_ids: Sequence[str]) -> list[str]:
    """Resolve finding ids: the id of a finding that was joined to another gives that other's id."""
    queries = (select(finding_aliases).where(finding_aliases.c.id.in_(some)) for some in batches(finding_ids))
    joined = {row.id: row.finding_id for query in queries for row in connection.execute(query)}
    return [joined.get(each, each) for each in finding_ids]


def _read(connection: Connection, query: Select[Any], parameters: dict[str, Any]) -> list[StoredFinding]:
    rows: dict[str, dict[str, Any]] = {
        row.id: row._asdict() | {name: [] for name in (*_PARTS, "addresses")}
        for row in connection.execute(query, parameters)
    }
    for name, parts in _PARTS_BY_IDS.items() if rows else ():
        for part in connection.execute(parts, {"ids": list(rows)}):
            rows[part.finding_id][name].append(part._asdict())
    for address in connection.execute(_ADDRESSES, {"ids": list(rows)}) if rows else ():
        row = rows[address.finding_id]
        row["addresses"].append(address.record | {name: row[name] for name in _SHARED_FIELDS})
    for row in rows.values():
        row["addresses"].sort(key=lambda address: (address["first_seen"], address["page_url"]))
    return [StoredFinding(Finding.model_validate(row), row["version"]) for row in rows.values()]


def write_findings(connection: Connection, changes: Sequence[tuple[Finding | None, Finding]]) -> None:
    """Write findings, given as pairs of stored state (or None) and new state. The caller holds the owner's lock."""
    rows = [_row(after) for _, after in changes]
    new, updated = [], []
    for (before, after), row in zip(changes, rows, strict=True):
        # The address that has gone longest unseen decides when the use is due for a revisit.
        oldest = min((one.last_seen for one in after.addresses if not one.standing), default=after.last_seen)
        seen = oldest if derived.needs_revisits(row) else None
        if before:
            updated.append(row | {"finding_id": after.id, "seen": seen})
        else:
            new.append(row | {"version": 1, "checked_at": seen})
    insert_all(connection, findings, new)
    if updated:
        fixed = ("id", "owner_id")
        connection.execute(_UPDATE, [{name: row[name] for name in row if name not in fixed} for row in updated])
    for some in batches(row["id"] for row in new):
        connection.execute(finding_aliases.delete().where(finding_aliases.c.id.in_(some)))
    _write_parts(connection, changes)
    queue_captures(connection, changes)
    _write_addresses(connection, changes)
    _write_keys(connection, changes)
    crawled = [(after.id, crawl) for before, after in changes for crawl in _crawls(after) - _crawls(before)]
    insert_missing(connection, finding_crawls, [{"finding_id": found, "crawl_id": crawl} for found, crawl in crawled])
    recount(connection, (_row(before) for before, _ in changes if before), rows)


def join_findings(connection: Connection, joined: Mapping[str, str], before: Iterable[Finding]) -> None:
    """Delete findings that were joined to others, and point everything that refers to them at those others."""
    for gone, kept in joined.items():
        for table in (events, deliveries, finding_aliases, leads):
            connection.execute(table.update().where(table.c.finding_id == gone).values(finding_id=kept))
        crawls = select(finding_crawls.c.crawl_id, literal(kept)).where(finding_crawls.c.finding_id == gone)
        handed_on = upsert(connection, finding_crawls).from_select(["crawl_id", "finding_id"], crawls)
        connection.execute(handed_on.on_conflict_do_nothing())
        transfer_kept_fee(connection, gone, kept)
        connection.execute(findings.delete().where(findings.c.id == gone))
        connection.execute(finding_aliases.insert().values(id=gone, finding_id=kept))
    recount(connection, map(_row, before), ())


def _write_addresses(connection: Connection, changes: Sequence[tuple[Finding | None, Finding]]) -> None:
    stale, fresh = [], []
    for before, after in changes:
        old, new = ({one.page_url: one for one in each.addresses} if each else {} for each in (before, after))
        stale += [{"of": after.id, "page": derived.page_key(url)} for url in old if old[url] != new.get(url)]
        for url, address in new.items():
            if address != old.get(url):
                record = address.model_dump(mode="json", exclude=_SHARED_FIELDS | {"state", "history", "addresses"})
                fresh.append({"finding_id": after.id, "page_key": derived.page_key(url), "record": record})
    if stale:
        columns = finding_addresses.c
        is_stale = (columns.finding_id == bindparam("of")) & (columns.page_key == bindparam("page"))
        connection.execute(finding_addresses.delete().where(is_stale), stale)
    insert_all(connection, finding_addresses, fresh)


def _write_keys(connection: Connection, changes: Sequence[tuple[Finding | None, Finding]]) -> None:
    stale, fresh = [], []
    for before, after in changes:
        old, new = keys_of(before), keys_of(after)
        stale += [{"of": after.id, "stale": key} for key in old - new]
        # A finding of an earlier release has no keys stored, and gets them when it is next written.
        is_keyed = before and before.addresses
        fresh += [{"finding_id": after.id, "key": key} for key in (new - old if is_keyed else new)]
    if stale:
        is_stale = (finding_keys.c.finding_id == bindparam("of")) & (finding_keys.c.key == bindparam("stale"))
        connection.execute(finding_keys.delete().where(is_stale), stale)
    insert_missing(connection, finding_keys, fresh)


def _write_parts(connection: Connection, changes: Sequence[tuple[Finding | None, Finding]]) -> None:
    """Write copies, evidence and history, keeping the unchanged rows at the start of each list.

    History only grows, so its rows are never rewritten.
    """
    stale, fresh = defaultdict(list), defaultdict(list)
    for before, after in changes:
        for name in _PARTS:
            old, new = getattr(before, name, []), getattr(after, name)
            kept = next((rank for rank, pair in enumerate(zip(old, new, strict=False)) if pair[0] != pair[1]), None)
            kept = min(len(old), len(new)) if kept is None else kept
            if old[kept:]:
                stale[name].append({"of": after.id, "kept": kept})
            for rank, part in enumerate(new[kept:], kept):
                fresh[name].append(part.model_dump(mode="json") | {"finding_id": after.id, "rank": rank})
    for name, table in _PARTS.items():
        if stale[name]:
            is_stale = (table.c.finding_id == bindparam("of")) & (table.c.rank >= bindparam("kept"))
            connection.execute(table.delete().where(is_stale), stale[name])
        insert_all(connection, table, fresh[name])


def _crawls(finding: Finding | None) -> set[str]:
    addresses = finding.each_address if finding else ()
    return {crawl for one in addresses for crawl in (one.crawl_id, *(copy.crawl_id for copy in one.copies))} - {""}


def _row(finding: Finding) -> dict[str, Any]:
    fields = {name: value for name, value in vars(finding).items() if name not in (*_PARTS, "owner", "addresses")}
    row = fields | derived.finding_columns(fields, vars(finding.copies[0]), host_of(finding.page_url))
    if others := [one.page_url[:500] for one in finding.addresses[:_MAX_SEARCHED_ADDRESSES]]:
        row["search_text"] += f" {searchable(*others)}"
    row |= finding.model_dump(include={"url_checks", "archive_dates"})
    return row | {"links": finding.links.model_dump(exclude_defaults=True)}
