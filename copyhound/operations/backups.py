"""One ZIP file with every record and blob, which any kind of store can load. Making it holds up no writer.

It has `tables/<name>.jsonl` (a line of column names, then a line for each row), the matcher's signatures, the Redis
keys that list the URLs of ended crawls, the blobs, and a summary.
"""

import json
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import IO, Any
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

import msgpack
from sqlalchemy import Table, select

from backends.clock import iso
from backends.connections import Backends
from backends.database import schema
from backends.database.loading import stored_columns
from backends.database.statements import batches
from backends.errors import NotFound
from backends.formats import FORMAT_VERSION
from backends.redis_store.dumps import dump
from backends.redis_store.keys import PREFIX
from matcher.catalog import Catalog
from rights.catalog.works import Works
from workers.cache.trace_store import TRACES
from workers.stages.batches import SPOOL

SUMMARY, REDIS_KEYS, SIGNATURES, TABLES, BLOBS = (
    "copyhound-backup.json",
    "records.msgpack",
    "signatures.msgpack",
    "tables/",
    "blobs/",
)
_DERIVED_BLOBS = (SPOOL, TRACES, "snapshots/", "retry/")


@dataclass(frozen=True)
class BackupSummary:
    """The format, time and size of a backup."""

    format: int
    made_at: str
    keys: int  # The number of records.
    blobs: int


def back_up(backends: Backends, out: IO[bytes], on_blob: Callable[[], None] = lambda: None) -> BackupSummary:
    """Write a backup ZIP file to `out`.

    The rows are read first, in one snapshot. A blob is stored before the row that names it, so none is missed.
    """
    with ZipFile(out, "w") as archive:
        with backends.database.read() as connection:
            rows = sum(_write_table(backends, archive, table) for table in schema.metadata.sorted_tables)
            work_ids = list(Works(backends).kinds())
            ended = set(connection.scalars(select(schema.crawls.c.id).where(schema.crawls.c.totals.is_not(None))))
        _write(archive, SIGNATURES, map(msgpack.packb, _signatures(backends, work_ids)))
        _write(archive, REDIS_KEYS, map(msgpack.packb, dump(backends.raw, _lasting_keys(backends, ended))))
        blobs = 0
        for name in (name for name in backends.blobs.names() if not name.startswith(_DERIVED_BLOBS)):
            with tempfile.NamedTemporaryFile(prefix="copyhound-") as file:
                try:
                    backends.blobs.get_file(name, Path(file.name))
                except NotFound:  # Deleted since it was listed.
                    continue
                archive.write(file.name, BLOBS + name)
            blobs += 1
            on_blob()
        summary = BackupSummary(FORMAT_VERSION, iso(time.time()), rows, blobs)
        # Their blobs may have gone before they were copied, so a restore deletes these works too.
        deleted_meanwhile = sorted(set(work_ids) - Works(backends).kinds().keys())
        details = {"revision": schema.REVISION, "deleted_meanwhile": deleted_meanwhile}
        archive.writestr(SUMMARY, json.dumps(asdict(summary) | details))
    return summary


def _write_table(backends: Backends, archive: ZipFile, table: Table) -> int:
    columns, count = stored_columns(table), 0

    def lines() -> Iterator[bytes]:
        nonlocal count
        yield json.dumps([column.name for column in columns]).encode() + b"\n"
        with backends.database.read() as connection:
            for rows in connection.execute(select(*columns).execution_options(yield_per=1000)).partitions():
                count += len(rows)
                yield "".join(json.dumps(tuple(row), default=str) + "\n" for row in rows).encode()

    _write(archive, f"{TABLES}{table.name}.jsonl", lines())
    return count


def _write(archive: ZipFile, name: str, pieces: Iterable[bytes]) -> None:
    member = ZipInfo(name)
    member.compress_type = ZIP_DEFLATED
    with archive.open(member, "w", force_zip64=True) as file:
        file.writelines(pieces)


def _signatures(backends: Backends, work_ids: list[str]) -> Iterator[Any]:
    for some in batches(work_ids, 100):
        records = zip(some, Catalog(backends).records(some), strict=True)
        yield from ((work_id, record.signatures) for work_id, record in records if record.signatures)


def _lasting_keys(backends: Backends, ended_crawl_ids: set[str]) -> Iterator[bytes]:
    """Yield the Redis keys of ended crawls and of look-back requests. Running crawls restart after a restore."""
    for name in set(backends.redis.scan_iter(f"{PREFIX}*", count=5000)):
        tag, _, rest = name.removeprefix(f"{PREFIX}{{").partition("}")
        crawl_id = rest.rpartition(":")[2] if tag == "ledger" else tag.removeprefix("c:")
        if crawl_id in ended_crawl_ids or tag == "look_back":
            yield name.encode()
