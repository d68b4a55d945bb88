"""Loads a backup of any format into a store of any kind."""

import json
import logging
import shutil
import tempfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields
from datetime import date
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile

import msgpack
from sqlalchemy import Date

from backends.connections import Backends
from backends.database.binding import bind, binding, holds_records, open_database
from backends.database.loading import BulkLoader
from backends.database.revisions import refuse_unknown, reloading
from backends.errors import Conflict, InputRefused, NotFound
from backends.formats import FORMAT_KEY, RESTORING, refuse_newer
from backends.monitoring.heartbeats import live_processes
from backends.redis_store.dumps import KeyChunk, load
from backends.redis_store.keys import PREFIX, new_id
from backends.upgrade.move_to_sql import move_to_sql
from backends.upgrade.old_data import has_old_records
from copyhound.operations.backups import BLOBS, REDIS_KEYS, SIGNATURES, SUMMARY, TABLES, BackupSummary
from copyhound.operations.signatures import restore_missing, signed_work_ids
from copyhound.operations.works import remove_work
from matcher.catalog import Catalog

logger = logging.getLogger(__name__)


def restore_backup(backends: Backends, path: Path, on_blob: Callable[[], None] = lambda: None) -> BackupSummary:
    """Load a backup into an empty store, or into one whose last restore was cut short."""
    try:
        with ZipFile(path) as archive:
            details = json.loads(archive.read(SUMMARY))
            refuse_newer(details["format"])
            if details["format"] > 1:
                refuse_unknown(details["revision"])
            with backends.database.setup_lock():
                _refuse_unless_empty(backends)
                if damaged := archive.testzip():
                    raise BadZipFile(f"{damaged} is damaged")
                _load(backends, archive, details, on_blob)
    except (BadZipFile, KeyError, zlib.error) as error:
        raise InputRefused(f"{path} is not a whole file from `copyhound backup`: {error}.") from error
    open_database(backends)
    for work_id in details.get("deleted_meanwhile", ()):
        with suppress(NotFound):
            remove_work(backends, work_id)
    restore_missing(backends)
    return BackupSummary(**{field.name: details[field.name] for field in fields(BackupSummary)})


def _refuse_unless_empty(backends: Backends) -> None:
    if running := live_processes(backends):
        raise Conflict(f"Roles are running on this store ({', '.join(sorted(running))}). Stop them, then restore.")
    with backends.database.read() as connection:
        if holds_records(connection):
            raise Conflict(
                f"This store already holds data, in {backends.database.location}. "
                "Restore into a new COPYHOUND_HOME, or an empty database and Redis."
            )
    was_cut_short = backends.redis.get(FORMAT_KEY) == RESTORING
    if not was_cut_short and (has_old_records(backends) or signed_work_ids(backends)):
        where = f" of {location}" if (location := binding(backends).get("location")) else ""
        raise Conflict(
            f"This store's Redis already holds data{where}. Restore into a new COPYHOUND_HOME, or an empty Redis."
        )


def _load(backends: Backends, archive: ZipFile, details: dict[str, Any], on_blob: Callable[[], None]) -> None:
    """Load the backup's contents. The store is marked as restoring until the last step binds the database."""
    backends.redis.set(FORMAT_KEY, RESTORING)
    for leftover in set(backends.redis.scan_iter(f"{PREFIX}*", count=5000)) - {FORMAT_KEY}:
        backends.redis.unlink(leftover)
    for name in (name for name in archive.namelist() if name.startswith(BLOBS) and not name.endswith("/")):
        with archive.open(name) as member, tempfile.NamedTemporaryFile(prefix="copyhound-") as file:
            shutil.copyfileobj(member, file)
            file.flush()
            backends.blobs.put_file(name.removeprefix(BLOBS), Path(file.name))
        on_blob()
    with archive.open(REDIS_KEYS) as member:
        load(backends.raw, (KeyChunk(*piece) for piece in msgpack.Unpacker(member, max_buffer_size=0)))
    if details["format"] == 1:
        move_to_sql(backends, logger.info, from_a_backup=True)
        return
    with archive.open(SIGNATURES) as member:
        for work_id, signatures in msgpack.Unpacker(member, max_buffer_size=0):
            Catalog(backends).put_signatures(work_id, signatures)
    if not bind(backends, _load_tables(backends, archive, details["revision"])):
        raise Conflict("Another process began to use this store during the restore. Stop it, and restore again.")


def _load_tables(backends: Backends, archive: ZipFile, revision: str) -> str:
    """Load the SQL tables, and return the id of the new database."""
    this_store = {"id": new_id("db"), "is_loading": True, "generation": 0}
    with backends.database.write() as connection, reloading(connection, revision) as tables:
        loader = BulkLoader(connection, tables)
        for name, table in tables.items():
            dates = [column.name for column in table.columns if isinstance(column.type, Date)]
            with archive.open(f"{TABLES}{name}.jsonl") as member:
                columns = json.loads(member.readline())
                for line in member:
                    row = dict(zip(columns, json.loads(line), strict=True))
                    row |= {column: date.fromisoformat(row[column]) for column in dates if row[column]}
                    loader.add(name, row | this_store if name == "store" else row)
        loader.verify()
    return str(this_store["id"])
