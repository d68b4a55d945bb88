"""Lists and counts of findings that cost the same however many there are.

Verdict, state, confidence and presence put each finding in one of 80 cells. A filter is a set of cells. Each cell is
a range of a sorted set, in time order, so a page merges the heads of a few ranges and a count adds up a few numbers.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date, timedelta
from itertools import product
from typing import Any, Literal, get_args

from backends.connections import Backends
from backends.scripts import Script
from rights.domains import site_of
from rights.findings.judging import day_of
from rights.findings.model import Confidence, Finding, State
from rights.owners import Owners
from rights.paging import Page, check_limit, checked_cursor, id_at, newest, position, position_before
from rights.texts import encodable
from rights.transactions import TextRedis, Transaction, owner_key
from rights.verdicts import Verdict

Dimension = Literal["site", "work"]
VERDICTS: tuple[Verdict, ...] = get_args(Verdict)
STATES: tuple[State, ...] = get_args(State)
_OFFSET = re.compile(r"\d{1,9}")

_ALL_CELLS = "all"

# Counts are stored negated, so that ascending order is largest first and then by name.
# KEYS: a scratch key, then the counts to add up. ARGV: how many to return, then a weight for each of the counts.
_LARGEST = Script("""
local source = KEYS[2]
if #KEYS > 2 then
  source = KEYS[1]
  local command = {'ZUNIONSTORE', source, #KEYS - 1, unpack(KEYS, 2)}
  command[#command + 1] = 'WEIGHTS'
  for weight = 2, #ARGV do command[#command + 1] = ARGV[weight] end
  redis.call(unpack(command))
end
local largest = redis.call('ZRANGEBYSCORE', source, '-inf', '(0', 'WITHSCORES', 'LIMIT', 0, ARGV[1])
redis.call('UNLINK', KEYS[1])
return largest
""")


@dataclass(frozen=True, kw_only=True)
class Filters:
    """Whatever is left out matches everything. With no `owner_id`, that includes every owner."""

    owner_id: str | None = None
    verdicts: Collection[Verdict] = ()
    states: Collection[State] = ()
    confidence: Confidence | None = None
    present: bool | None = None
    site: str | None = None
    work_id: str | None = None

    def cells(self) -> set[str]:
        confidences = [self.confidence] if self.confidence else get_args(Confidence)
        presences = (True, False) if self.present is None else (self.present,)
        return {
            _cell(*facets)
            for facets in product(self.verdicts or VERDICTS, self.states or STATES, confidences, presences)
        }


@dataclass(frozen=True)
class Group:
    """The findings on one site or of one work. `key` is the site, or the work's id."""

    key: str
    count: int
    verdicts: dict[str, int]


@dataclass(frozen=True)
class Totals:
    count: int = 0
    verdicts: dict[str, int] = field(default_factory=dict)
    states: dict[str, int] = field(default_factory=dict)


def _cell(verdict: Verdict, state: State, confidence: str, present: bool) -> str:
    return f"{VERDICTS.index(verdict)}{STATES.index(state)}{confidence[0]}{int(present)}"


def _verdict_in(cell: str) -> Verdict:
    return VERDICTS[int(cell[0])]


def _list_key(owner_id: str, scope: str) -> str:
    return owner_key(owner_id, "findings", "list", scope)


def _count_key(owner_id: str, *parts: str) -> str:
    return owner_key(owner_id, "findings", "count", *parts)


def _places(finding: Finding | None) -> tuple[set[tuple[str, str]], set[tuple[str, str]]]:
    """The list entries of a finding, and the counters that include it."""
    if not finding:
        return set(), set()
    owner_id, site, work = finding.owner_id, finding.site, finding.work_id
    cell = _cell(finding.verdict, finding.state, finding.confidence, finding.is_present)
    place = f"{cell}\t{position(finding.first_seen, finding.id)}"
    entries = {
        (_list_key(owner_id, "all"), f"\t{place}\t"),
        (_list_key(owner_id, "site"), f"{site}\t{place}\t{work}"),
        (_list_key(owner_id, "work"), f"{work}\t{place}\t{site}"),
    }
    counters = {
        (_count_key(owner_id, "cells"), cell),
        *((_count_key(owner_id, "site", cells), site) for cells in (cell, _ALL_CELLS)),
        *((_count_key(owner_id, "work", cells), work) for cells in (cell, _ALL_CELLS)),
    }
    if finding.state != "dismissed":
        counters.add((_count_key(owner_id, "days"), f"{day_of(finding.first_seen)} {finding.verdict}"))
    return entries, counters


def reindex(transaction: Transaction, before: Finding | None, after: Finding | None) -> None:
    (old_entries, old_counters), (entries, counters) = _places(before), _places(after)
    for target, entry in old_entries - entries:
        transaction.write("ZREM", target, entry)
    for target, entry in entries - old_entries:
        transaction.write("ZADD", target, 0, entry)
    for target, name in old_counters - counters:
        transaction.write("ZINCRBY", target, 1, name)
        transaction.write("ZREMRANGEBYSCORE", target, 0, "+inf")
    for target, name in counters - old_counters:
        transaction.write("ZINCRBY", target, -1, name)


class FindingIndex:
    def __init__(self, backends: Backends) -> None:
        self._redis: TextRedis = backends.redis
        self._owners = Owners(backends)

    def page(self, filters: Filters, cursor: str | None, limit: int) -> Page[str]:
        check_limit(limit)
        entries = self._entries(filters, position_before(cursor), limit + 1)
        return newest([found for _, found, _ in entries], limit)

    def ids(self, owner_id: str, dimension: Dimension, names: Iterable[str]) -> list[str]:
        """All findings of these works or sites. Each is one read, which no finding escapes by changing cells."""
        pipeline = self._redis.pipeline(transaction=False)
        for name in names:
            pipeline.zrangebylex(_list_key(owner_id, dimension), f"[{name}\t", f"({name}\t~")
        return [id_at(entry.split("\t")[2]) for found in pipeline.execute() for entry in found]

    def totals(self, filters: Filters) -> Totals:
        cells = Counter[str]()
        if filters.site and filters.work_id:
            cells.update(cell for cell, _, _ in self._entries(filters))
        elif filters.site or filters.work_id:
            dimension, name = _scope(filters)
            occupied, pipeline = list(self._occupied(filters)), self._redis.pipeline(transaction=False)
            for owner_id, cell, _ in occupied:
                pipeline.zscore(_count_key(owner_id, dimension, cell), name)
            for (_, cell, _), score in zip(occupied, pipeline.execute(), strict=True):
                cells[cell] -= int(score or 0)
        else:
            for _, cell, count in self._occupied(filters):
                cells[cell] += count
        verdicts, states = dict.fromkeys(map(str, VERDICTS), 0), dict.fromkeys(map(str, STATES), 0)
        for cell, count in cells.items():
            verdicts[_verdict_in(cell)] += count
            states[STATES[int(cell[1])]] += count
        return Totals(cells.total(), verdicts, states)

    def groups(self, by: Dimension, filters: Filters, cursor: str | None, limit: int) -> Page[Group]:
        """Largest first. The cursor is a rank, so a group that grows meanwhile can change pages."""
        check_limit(limit)
        start = int(checked_cursor(cursor, _OFFSET) or 0)
        end = start + limit
        if filters.site or filters.work_id:
            dimension, scope = _scope(filters)
            found = [(scope if by == dimension else other, cell) for cell, _, other in self._entries(filters)]
            counts = Counter(name for name, _ in found)
            ranked = sorted(sorted(counts), key=counts.__getitem__, reverse=True)
            verdicts = {name: Counter[str]() for name in ranked[start:end]}
            for name, cell in found:
                if name in verdicts:
                    verdicts[name][_verdict_in(cell)] += 1
        else:
            ranked = self._largest(by, filters, end + 1)
            verdicts = self._verdicts_of(by, filters, ranked[start:end])
        groups = [Group(name, tally.total(), dict(tally)) for name, tally in verdicts.items()]
        return Page(groups, str(end) if ranked[end:] else None)

    def by_day(self, owner_id: str | None, first: date, last: date) -> dict[date, dict[str, int]]:
        """How many findings first seen on each day now have each verdict. Dismissed ones are left out."""
        days = [first + timedelta(days=offset) for offset in range((last - first).days + 1)]
        counts = {day: dict.fromkeys(map(str, VERDICTS), 0) for day in days}
        pairs, pipeline = list(product(days, VERDICTS)), self._redis.pipeline(transaction=False)
        for owner in self._owners.ids(owner_id) if days else ():
            pipeline.zmscore(_count_key(owner, "days"), [f"{day} {verdict}" for day, verdict in pairs])
        for scores in pipeline.execute():
            for (day, verdict), score in zip(pairs, scores, strict=True):
                counts[day][verdict] -= int(score or 0)
        return counts

    def sites(self, owner_id: str) -> list[str]:
        return list(self._redis.zrange(_count_key(owner_id, "site", _ALL_CELLS), 0, -1))

    def _cell_counts(self, owner_id: str | None) -> dict[str, dict[str, int]]:
        """By owner, the cells that hold any finding."""
        owner_ids, pipeline = self._owners.ids(owner_id), self._redis.pipeline(transaction=False)
        for owner in owner_ids:
            pipeline.zrange(_count_key(owner, "cells"), 0, -1, withscores=True)
        replies = zip(owner_ids, pipeline.execute(), strict=True)
        return {owner: {cell: -int(score) for cell, score in counts} for owner, counts in replies if counts}

    def _occupied(self, filters: Filters) -> Iterator[tuple[str, str, int]]:
        """Owner, cell and count for each of the filter's cells that holds any finding."""
        cells = filters.cells()
        for owner_id, counts in self._cell_counts(filters.owner_id).items():
            yield from ((owner_id, cell, count) for cell, count in counts.items() if cell in cells)

    def _entries(self, filters: Filters, before: str = "~", most: int = -1) -> list[tuple[str, str, str]]:
        """Cell, position, and the work of a site's entry or the site of a work's: the newest `most` of each cell."""
        dimension, name = _scope(filters)
        only_site = site_of(filters.site) if filters.site and filters.work_id else None
        pipeline = self._redis.pipeline(transaction=False)
        for owner_id, cell, _ in self._occupied(filters):
            prefix = f"{name}\t{cell}\t"
            target = _list_key(owner_id, dimension)
            pipeline.zrevrangebylex(target, f"({prefix}{before}", f"[{prefix}", 0, -1 if only_site else most)
        entries: list[Any] = [entry.split("\t")[1:] for found in pipeline.execute() for entry in found]
        return [entry for entry in entries if entry[2] == only_site] if only_site else entries

    def _largest(self, by: Dimension, filters: Filters, most: int) -> list[str]:
        owners, wanted, scores = self._cell_counts(filters.owner_id), filters.cells(), Counter[str]()
        # Owners share sites but never works.
        most = -1 if by == "site" and len(owners) > 1 else most
        for owner_id, counts in owners.items():
            # Add up the wanted cells, or take the others from the whole: whichever is less work.
            weights = dict.fromkeys(wanted & counts.keys(), 1)
            if sum(counts[cell] for cell in weights) > 0.55 * sum(counts.values()):
                weights = {_ALL_CELLS: 1} | dict.fromkeys(counts.keys() - wanted, -1)
            if weights:
                keys = [_count_key(owner_id, "scratch"), *(_count_key(owner_id, by, cells) for cells in weights)]
                reply = _LARGEST(self._redis, keys, [most, *weights.values()])
                scores.update(dict(zip(reply[::2], map(int, reply[1::2]), strict=True)))
        return sorted(sorted(scores), key=scores.__getitem__)

    def _verdicts_of(self, by: Dimension, filters: Filters, names: list[str]) -> dict[str, Counter[str]]:
        verdicts = {name: Counter[str]() for name in names}
        occupied, pipeline = list(self._occupied(filters)) if names else [], self._redis.pipeline(transaction=False)
        for owner_id, cell, _ in occupied:
            pipeline.zmscore(_count_key(owner_id, by, cell), names)
        for (_, cell, _), scores in zip(occupied, pipeline.execute(), strict=True):
            for name, score in zip(names, scores, strict=True):
                if score:
                    verdicts[name][_verdict_in(cell)] -= int(score)
        return verdicts


def _scope(filters: Filters) -> tuple[str, str]:
    if filters.work_id:
        return "work", encodable(filters.work_id)
    return ("site", site_of(encodable(filters.site))) if filters.site else ("all", "")
