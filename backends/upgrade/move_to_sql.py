"""Moves the records of format 1 from Redis to the SQL database.

The copy is one transaction, which is verified before it commits. Redis then names the new database in one step, and
only after that is anything deleted. Whenever this is killed, the old data is whole and the next run starts over.
"""

import os
import socket
import time
from pathlib import Path
from typing import TYPE_CHECKING, cast

from backends.database.binding import DROP_OLD_DATA, KEEP_OLD_DATA, bind, binding, holds_records
from backends.database.loading import BulkLoader
from backends.database.revisions import reloading
from backends.errors import Conflict
from backends.formats import Progress
from backends.monitoring.heartbeats import HEARTBEAT_TIMEOUT_SECONDS, live_processes
from backends.redis_store.keys import key, new_id
from backends.upgrade.old_data import OWNER_NAMES, owner_key
from backends.upgrade.reading import REVISION, FormatOneReader

if TYPE_CHECKING:
    from backends.connections import Backends

_STEPS = (
    "To upgrade: stop every role, create a PostgreSQL database, set COPYHOUND_DATABASE_URL to it on every machine, "
    "and start the roles again. Nothing has been changed."
)


def move_to_sql(backends: "Backends", on_progress: Progress, from_a_backup: bool = False) -> None:
    """Copy and verify the records, then bind the new database. The caller must hold the database's setup lock."""
    database, replacing = backends.database, binding(backends).get("id", "")
    may_be_shared = bool(database.path) and not backends.embedded and not from_a_backup
    if may_be_shared and not backends.settings.database_url:
        _refuse_unless_on_one_machine(backends)
    if not from_a_backup:
        _refuse_while_roles_run(backends)
    store_id = new_id("db")
    with database.write() as connection:
        if holds_records(connection):
            raise Conflict(
                f"Redis has records to upgrade, but {database.location} already holds others. "
                "Set COPYHOUND_DATABASE_URL to an empty database. Nothing has been changed."
            )
        on_progress(f"Upgrading the stored data to format 2: moving the records to {database.location}.")
        with reloading(connection, REVISION) as tables:
            loader = BulkLoader(connection, tables)
            reader = FormatOneReader(backends, loader, on_progress)
            reader.copy(store_id)
            on_progress("Verifying the copy.")
            loader.verify()
            reader.refuse_if_changed()
    if not bind(backends, store_id, replacing, KEEP_OLD_DATA if may_be_shared else DROP_OLD_DATA):
        raise Conflict(
            f"Another machine upgraded this store at the same time, into {binding(backends).get('location')}. "
            "Several machines must share one PostgreSQL, named by COPYHOUND_DATABASE_URL."
        )
    counts = ", ".join(f"{loader.counts[name]:,} {name}" for name in ("owners", "works", "licenses", "findings"))
    on_progress(f"The upgrade is complete: {counts}.")
    if may_be_shared:
        on_progress(
            "Redis keeps the old records until you run `copyhound upgrade --drop-old-data`. "
            f"From now on {database.location} holds your records, so keep it on a disk that lasts."
        )


def _refuse_while_roles_run(backends: "Backends") -> None:
    """Raise `Conflict` if any role is running, since one of the old release would keep writing to Redis.

    It waits first, because a role that was just killed stays listed for a moment.
    """
    deadline = time.monotonic() + HEARTBEAT_TIMEOUT_SECONDS + 1
    while running := live_processes(backends):
        if time.monotonic() > deadline:
            raise Conflict(
                f"The stored data must be upgraded, but roles are running on it ({', '.join(sorted(running))}). "
                "Stop them, then run this again. Several machines also need COPYHOUND_DATABASE_URL."
            )
        time.sleep(0.25)


def _refuse_unless_on_one_machine(backends: "Backends") -> None:
    home = backends.settings.home
    # Killed processes stay in this list, so it can also tell of machines that are not running now.
    processes = cast(list[str], backends.redis.zrange(key("presence"), 0, -1))
    if others := {process.partition(" ")[2].rpartition(":")[0] for process in processes} - {socket.gethostname()}:
        raise Conflict(
            f"Other machines use this store ({', '.join(sorted(others)[:5])}), so it needs PostgreSQL. {_STEPS}"
        )
    if "KUBERNETES_SERVICE_HOST" in os.environ and not _is_a_persistent_volume(home):
        raise Conflict(f"{home} is lost when this pod ends, so the records cannot be moved there. {_STEPS}")
    owner_ids = cast(list[str], backends.redis.hvals(OWNER_NAMES))
    has_files = any(
        '"kind":"hash"' not in work
        for owner_id in owner_ids
        for work in cast(dict[str, str], backends.redis.hscan(owner_key(owner_id, "works"), count=100)[1]).values()
    )
    if has_files and not backends.settings.blob_url and not next(backends.blobs.names("owners/"), None):
        raise Conflict(
            f"The files of this store's works are not in {home}, so it is used from another home or machine. "
            f"With one machine, run this there. {_STEPS}"
        )


def _is_a_persistent_volume(folder: Path) -> bool:
    """Return whether a folder of a pod is on a mount other than the container's own files, an emptyDir or memory."""
    holding = [fields for fields in _mounts() if fields[4] != "/" and folder.is_relative_to(fields[4])]
    innermost = max(holding, key=lambda fields: len(fields[4]), default=None)
    return innermost is not None and "kubernetes.io~empty-dir" not in innermost[3] and "tmpfs" not in innermost


def _mounts() -> list[list[str]]:
    """Return the fields of each mount. The fourth is its source folder, and the fifth is where it is mounted."""
    try:
        return [line.split() for line in Path("/proc/self/mountinfo").read_text().splitlines()]
    except OSError:
        return []
