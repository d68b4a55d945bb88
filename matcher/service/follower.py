"""Keeps one index in step with some of the catalog's shards."""

from __future__ import annotations

import logging
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import BinaryIO

import msgpack

from backends.errors import InputRefused
from backends.monitoring.metrics import count
from matcher.catalog import REMOVED, SHARD_COUNT, Catalog, ShardChanges, record_size, shard_of
from matcher.index import Candidate, Index
from matcher.service.revisions import Revisions
from matcher.signature import Probe

logger = logging.getLogger(__name__)

# Shards are loaded and unloaded in steps of this many bytes, so that queries are answered in between.
LOAD_STEP_BYTES = 1 << 20
UNLOAD_STEP_BYTES = 16 << 20


@dataclass
class _Shard:
    position: bytes | None = None  # None: the log is of no use, compare revisions.
    revisions: Revisions = field(default_factory=Revisions)  # The works in the index.
    frames: dict[str, list[str]] = field(default_factory=dict)  # Entries of the works that are not one still.
    outdated: dict[str, bytes] = field(default_factory=dict)  # Works to fetch, with the revision to expect.
    unreadable: list[str] = field(default_factory=list)  # Works whose signatures the index refused.


class ShardIndex:
    """An index of the shards in `served` that follows their change logs. It is not thread-safe."""

    def __init__(self, catalog: Catalog) -> None:
        self.index = Index()
        self.served: frozenset[int] = frozenset()
        self.works_changed = 0
        self._catalog = catalog
        self._shards: dict[int, _Shard] = {}
        self._version: str | None = None

    @property
    def held(self) -> frozenset[int]:
        """The served shards, and those partly loaded or partly shed."""
        return frozenset(self._shards)

    @property
    def unreadable(self) -> int:
        """The number of works whose signatures the index refused."""
        return sum(len(shard.unreadable) for shard in self._shards.values())

    def search(self, probes: Sequence[Probe]) -> list[list[Candidate]]:
        """Candidates among the served shards, as the catalog stands now."""
        self.catch_up()
        return [
            [candidate for candidate in candidates if shard_of(candidate.entry) in self.served]
            for candidates in self.index.search(probes, max(1, len(self._shards)) / SHARD_COUNT)
        ]

    def catch_up(self, *, thorough: bool = False) -> None:
        """Apply the catalog's changes to the served shards.

        `thorough` reads the logs even though the catalog's version stands: a failover can undo writes without a sign.
        """
        version = self._catalog.version()
        if version == self._version and not thorough:
            return
        self._version = None
        self._read_changes(self.served)
        while work_ids := _one_step(self._outdated(self.served), LOAD_STEP_BYTES):
            self._fetch(work_ids)
        self._version = version

    def load_step(self, wanted: frozenset[int]) -> None:
        """Do one step towards serving the wanted shards."""
        begun: list[int] = []

        def shards_in_turn() -> Iterator[int]:
            for number in sorted(wanted - self.served):
                if not self._shards.setdefault(number, _Shard()).outdated:
                    self._read_changes([number])
                begun.append(number)
                yield number

        self._fetch(_one_step(self._outdated(shards_in_turn()), LOAD_STEP_BYTES))
        self.served |= {number for number in begun if not self._shards[number].outdated}
        self._version = None

    def unload_step(self, unwanted: frozenset[int]) -> None:
        """Stop serving these shards at once, and do one step towards freeing their memory."""
        self.served -= unwanted
        shards = {number: self._shards[number] for number in unwanted & self.held}
        work_ids = _one_step((pair for shard in shards.values() for pair in shard.revisions.items()), UNLOAD_STEP_BYTES)
        self._forget(work_ids)
        self.works_changed += len(work_ids)
        for number, shard in shards.items():
            shard.position, shard.outdated = None, {}
            if not shard.revisions:
                del self._shards[number]

    def snapshot(self, file: BinaryIO) -> None:
        for number, shard in self._shards.items():
            state = msgpack.packb([number, vars(shard) | {"revisions": shard.revisions.packed()}])
            file.write(len(state).to_bytes(4) + state)
        file.write(bytes(4))
        self.index.snapshot(file)

    @classmethod
    def restore(cls, catalog: Catalog, file: BinaryIO, *, mapped: bool = False) -> ShardIndex:
        """A follower that holds what the snapshot held, and serves each shard once `load_step` has checked it.

        If `mapped`, the index is searched in the file, which must then never be changed in place.
        """
        follower = cls(catalog)
        while length := int.from_bytes(file.read(4)):
            number, state = msgpack.unpackb(file.read(length))
            follower._shards[number] = _Shard(**state | {"revisions": Revisions(state["revisions"])})
        follower.index = Index.mapped(file) if mapped else Index.restore(file)
        return follower

    def _read_changes(self, numbers: Collection[int]) -> None:
        positions = {number: self._shards[number].position for number in numbers}
        logged = self._catalog.changes({number: at for number, at in positions.items() if at is not None})
        for number in numbers:
            shard = self._shards[number]
            changes = logged.get(number) or self._compare(number)
            for work_id, revision in changes.revisions.items():
                if revision == shard.revisions.get(work_id, REMOVED):
                    shard.outdated.pop(work_id, None)
                else:
                    shard.outdated[work_id] = revision
            shard.position = changes.position

    def _compare(self, number: int) -> ShardChanges:
        """Return the whole shard as changes: every work in it, and a removal for each indexed work that has gone."""
        shard, contents = self._shards[number], self._catalog.contents(number)
        if shard.position:
            count("matcher_log_gaps")
        known = dict.fromkeys([*shard.revisions, *shard.outdated], REMOVED)
        return ShardChanges(known | contents.revisions, contents.position)

    def _outdated(self, numbers: Iterable[int]) -> Iterator[tuple[str, bytes]]:
        for number in numbers:
            yield from self._shards[number].outdated.items()

    def _fetch(self, work_ids: list[str]) -> None:
        records = self._catalog.records(work_ids)
        self._forget(work_ids)
        fetched: dict[str, dict[str, bytes]] = {}
        for work_id, record in zip(work_ids, records, strict=True):
            shard = self._shards[shard_of(work_id)]
            if record.revision != shard.outdated.pop(work_id):
                # We hold a write from beyond our position. Should a failover lose it, the log would not show that.
                shard.position = None
            if record.revision != REMOVED:
                shard.revisions[work_id] = record.revision
                if list(record.signatures) != [work_id]:
                    shard.frames[work_id] = list(record.signatures)
                fetched[work_id] = record.signatures
        self._add(fetched)
        self.works_changed += len(work_ids)
        count("matcher_works_loaded", len(work_ids))

    def _add(self, works: dict[str, dict[str, bytes]]) -> None:
        try:
            self.index.add_many([pair for signatures in works.values() for pair in signatures.items()])
        except (InputRefused, ValueError) as error:
            if len(works) > 1:
                for work_id, signatures in works.items():
                    self._add({work_id: signatures})
            else:
                (work_id,) = works
                self._shards[shard_of(work_id)].unreadable.append(work_id)
                logger.error("Work %s cannot be matched until it is registered again: %s", work_id, error)

    def _forget(self, work_ids: list[str]) -> None:
        entries = []
        for work_id in work_ids:
            shard = self._shards[shard_of(work_id)]
            if shard.revisions.pop(work_id, None):
                entries += shard.frames.pop(work_id, [work_id])
                if work_id in shard.unreadable:
                    shard.unreadable.remove(work_id)
        self.index.remove_many(entries)


def _one_step(revisions: Iterable[tuple[str, bytes]], budget: int) -> list[str]:
    """Return the ids of the first works whose records together reach `budget` bytes."""
    work_ids = []
    for work_id, revision in revisions:
        work_ids.append(work_id)
        budget -= record_size(revision)
        if budget <= 0:
            break
    return work_ids
