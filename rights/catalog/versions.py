"""Groups files into works: automatically at registration, by replacement, and by manual merges and splits.

Each change queues the affected findings. The running roles, or `Findings.rejudge`, then move and join them.
"""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Literal

from sqlalchemy import Connection, func, select

from backends.connections import Backends
from backends.database.schema import work_twins, works
from backends.database.statements import batches, insert_missing
from backends.errors import InputRefused, NotFound
from backends.texts import name_key
from rights.catalog.works import DETAILS, Work, Works
from rights.event_log.emitting import emit_events
from rights.findings.regrouping import queue_regrouping
from rights.storage.transactions import owner_transaction

Relation = Literal["same", "near", "apart"]  # See the table `work_twins`.


class Versions:
    """Changes which files are versions of which work. A file's twins are look-alike files of other works."""

    def __init__(self, backends: Backends) -> None:
        self._backends = backends
        self._works = Works(backends)

    def relations(self, file_id: str) -> dict[str, Relation]:
        """Return a file's twins, by their file ids."""
        with self._backends.database.read() as connection:
            rows = connection.execute(select(work_twins).where(work_twins.c.file_id == file_id))
            return {row.twin_id: row.relation for row in rows}

    def relate(self, file: Work, relations: Mapping[str, Relation]) -> None:
        """Record a file's twins among other works. Existing relations are kept, since a person may have set them."""
        if relations:
            with owner_transaction(self._backends, file.owner_id) as connection:
                of_files = self._works.works_of([file.id, *relations])
                if own := of_files.get(file.id):
                    others = (twin_id for twin_id, work in of_files.items() if work.id != own.id)
                    _insert_pairs(connection, {(file.id, twin_id): relations[twin_id] for twin_id in others})

    def group(self, file_id: str, may_join: Callable[[Work], bool]) -> None:
        """Make a file that was just registered a version of the work that shows the same picture, if there is one.

        `may_join` says which other files count.
        """
        if "same" not in self.relations(file_id).values():
            return
        with owner_transaction(self._backends, self._works.file(file_id).owner_id):
            file, *versions = self._works.files(file_id)
            if not versions and (work := self._work_for(file, may_join)):
                self._move([file], work.id)
                queue_regrouping(self._backends, file.owner_id, [work.id, file.id])

    def _work_for(self, file: Work, may_join: Callable[[Work], bool]) -> Work | None:
        relations = self.relations(file.id)
        twins = self._works.get_many(twin_id for twin_id, relation in relations.items() if relation == "same")
        groups = self._works.files_of({twin.work_id for twin in twins.values() if may_join(twin)}).values()
        fitting = []
        for group in groups:
            # A crop can be the same as two frames of a burst, and a diptych as each of its halves. Neither joins them.
            known = [relations.get(other.id) for other in group if may_join(other) and not other.replaced_at]
            if (
                "apart" not in known
                and 2 * known.count(None) < max(1, len(known))
                and _have_same_creator(file, group[0])
            ):
                fitting.append(group[0])
        if not fitting:
            return None
        oldest, *others = sorted(fitting, key=lambda work: (work.registered_at, work.id))
        of_oldest = self.relations(oldest.id)
        return oldest if all(of_oldest.get(other.id) == "same" for other in others) else None

    def replace(self, current: Work, file: Work) -> None:
        """Give `current`'s external id to another file, which joins its work. `current` stays as an earlier version."""
        with owner_transaction(self._backends, current.owner_id):
            stored = self._works.files(file.id)
            self._works.put(current.having(replaced_at=time.time()))
            self._works.put(file.having(external_id=current.external_id, replaced_at=None))
            if stored and stored[0].id != current.work_id:
                self.merge([current.work_id, file.id])
            elif not stored:
                self._move([self._works.file(file.id)], current.work_id)
            self._works.update(file.id, {name: getattr(file, name) for name in DETAILS if name != "external_id"})

    def merge(self, work_ids: Sequence[str], owner_id: str | None = None) -> Work:
        """Make the other works' files versions of the first work. Their findings and licenses follow."""
        owner_id = self._works.get(work_ids[0], owner_id).owner_id
        with owner_transaction(self._backends, owner_id):
            named = {work.id: work for work in (self._works.get(work_id, owner_id) for work_id in work_ids)}
            kept, *others = named.values()
            if not others:
                return kept
            files = [file for other in others for file in self._works.files(other.id)]
            if kept.archived_at and not all(other.archived_at for other in others):
                self._works.put(kept.having(archived_at=None))
            self._move(files, kept.id)
            queue_regrouping(self._backends, owner_id, list(named))
            kept = self._works.get(kept.id)
            record = self._works.described([kept])[0] | {"merged_ids": [other.id for other in others]}
            emit_events(self._backends, owner_id, "work.merged", [record])
        return kept

    def set_primary_file(self, file_id: str) -> None:
        """Make a version the primary file of its work. The ids of all its files still resolve to the work."""
        with owner_transaction(self._backends, self._works.file(file_id).owner_id):
            work = (files := self._works.files(file_id))[0]
            if work.id != file_id:
                self._move(files, file_id, work.archived_at)
                queue_regrouping(self._backends, work.owner_id, [file_id, work.id])

    def merge_offered(self, work_id: str, twin_id: str) -> bool:
        """Merge a pair from `offers`, unless they now have files that are known to differ.

        Returns whether it merged.
        """
        with owner_transaction(self._backends, self._works.file(work_id).owner_id):
            files, others = self._works.files(work_id), self._works.files(twin_id)
            known = [self.relations(file.id) for file in files]
            if files != others and any(of_file.get(other.id) == "apart" for of_file in known for other in others):
                return False
            self.merge([work_id, twin_id])
        return True

    def other_named(self, work: Work, name: str) -> Work:
        """Return the one work of the same owner that a person means by `name`, preferably not `work` itself."""
        named = self._works.named(work.owner_id, name)
        if len(others := [each for each in named if each.id != work.id] or named) == 1:
            return others[0]
        if not others:
            raise NotFound(f"No work has the id, title or file name {name[:80]!r}.")
        raise InputRefused(f"{len(others):,} works fit {name[:80]!r}. Give the id of one.")

    def split(self, file_ids: Sequence[str], owner_id: str | None = None) -> Work:
        """Make some of a work's files a work of their own, which is returned. They are not grouped again."""
        owner_id = self._works.file(file_ids[0], owner_id).owner_id
        with owner_transaction(self._backends, owner_id) as connection:
            named = [self._works.file(file_id, owner_id) for file_id in file_ids]
            work = (group := self._works.files(named[0].id))[0]
            if any(file.work_id != work.id for file in named):
                raise InputRefused("These files belong to different works already. Name versions of one work.")
            leaving = [file for file in group if file in named]
            if len(leaving) == len(group):
                raise InputRefused(f"That would leave “{work.title}” no file. Name only the versions that differ.")
            held = {file.external_id for file in leaving if not file.replaced_at}
            with_earlier = [file for file in group if file in named or (file.replaced_at and file.external_id in held)]
            leaving = with_earlier if len(with_earlier) < len(group) else leaving
            staying = [file for file in group if file not in leaving]
            for part in sorted((leaving, staying), key=lambda part: work in part):
                self._move(_without_lost_ids(part), part[0].id, work.archived_at)
            pairs: dict[tuple[str, str], Relation] = {(a.id, b.id): "apart" for a in leaving for b in staying}
            self._overwrite(connection, pairs)
            queue_regrouping(self._backends, owner_id, [leaving[0].id, staying[0].id])
            new = self._works.get((staying if work in leaving else leaving)[0].id)
            emit_events(
                self._backends, owner_id, "work.split", [self._works.described([new])[0] | {"split_from": work.id}]
            )
            return self._works.get(leaving[0].id)

    def keep_apart(self, work_ids: Sequence[str], owner_id: str | None = None) -> None:
        """Decline the offer to merge these works. They stay near twins."""
        owner_id = self._works.get(work_ids[0], owner_id).owner_id
        with owner_transaction(self._backends, owner_id) as connection:
            named = {self._works.get(work_id, owner_id).id for work_id in work_ids}
            if len(named) < 2:
                raise InputRefused("These ids are of one work. Split it instead.")
            files = [file for group in self._works.files_of(named).values() for file in group]
            self._overwrite(connection, {(a.id, b.id): "apart" for a in files for b in files if a.work_id < b.work_id})

    def offers(self, owner_id: str | None, limit: int | None = None) -> list[tuple[Work, Work]]:
        """Return pairs of works that show the same picture, each with the older first."""
        one, other = works.alias(), works.alias()
        first, second = (func.coalesce(table.c.version_of, table.c.id) for table in (one, other))
        pairs = work_twins.join(one, one.c.id == work_twins.c.file_id).join(other, other.c.id == work_twins.c.twin_id)
        query = select(first, second).select_from(pairs).where(work_twins.c.relation == "same", first < second)
        if owner_id:  # An id begins with its owner's mark, so this reads one range of the twins' primary key.
            start = f"wrk_{owner_id.removeprefix('own_')}"
            query = query.where(work_twins.c.file_id >= start, work_twins.c.file_id <= f"{start}~")
        with self._backends.database.read() as connection:
            rows = connection.execute(query.distinct().order_by(first, second).limit(limit)).all()
            found = self._works.get_many(work_id for row in rows for work_id in row)
        both = ((found[a], found[b]) for a, b in rows if a in found and b in found)
        return [(a, b) if a.registered_at <= b.registered_at else (b, a) for a, b in both]

    def _move(self, files: Iterable[Work], work_id: str, archived_at: float | None = None) -> None:
        moved = [
            file.having(version_of=None, archived_at=archived_at)
            if file.id == work_id
            else file.having(version_of=work_id, archived_at=None)
            for file in files
        ]
        with owner_transaction(self._backends, moved[0].owner_id) as connection:
            self._works.put_many(moved[0].owner_id, moved)
            ids = [file.id for file in self._works.files(work_id)]
            connection.execute(work_twins.delete().where(work_twins.c.file_id.in_(ids), work_twins.c.twin_id.in_(ids)))

    def _overwrite(self, connection: Connection, pairs: Mapping[tuple[str, str], Relation]) -> None:
        for pair in pairs:
            connection.execute(
                work_twins.delete().where(work_twins.c.file_id.in_(pair), work_twins.c.twin_id.in_(pair))
            )
        _insert_pairs(connection, pairs)


def _insert_pairs(connection: Connection, pairs: Mapping[tuple[str, str], Relation]) -> None:
    rows = (
        {"file_id": file_id, "twin_id": twin_id, "relation": relation}
        for pair, relation in pairs.items()
        for file_id, twin_id in (pair, pair[::-1])
    )
    for some in batches(rows):
        insert_missing(connection, work_twins, some)


def _without_lost_ids(files: Sequence[Work]) -> list[Work]:
    """Return the files, clearing the external id of an earlier version that is split from its replacement."""
    held = {file.external_id for file in files if not file.replaced_at}
    return [file if file.external_id in held else file.having(external_id="", replaced_at=None) for file in files]


def _have_same_creator(file: Work, other: Work) -> bool:
    """Return whether two files name the same creator.

    Grouping two creators' files would pay one of them for the other's sales.
    """
    shorter, longer = sorted((file.creator, other.creator), key=len)
    return all(name_key(word) in name_key(longer) for word in shorter.split())
