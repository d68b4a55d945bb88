"""The checks of `copyhound doctor`, each of which says how to fix what it finds."""

import secrets
import shutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from typing import Any, Literal

from sqlalchemy import func, select

from backends.blobs.folder import FolderStore
from backends.connections import OUTAGES, Backends
from backends.database.schema import store
from backends.errors import CopyhoundError
from backends.monitoring.heartbeats import live_processes
from backends.redis_store.keys import key, new_id
from backends.upgrade import old_data
from copyhound.operations.mailing import diagnose_mail
from copyhound.operations.orphans import find_orphans, remove_orphans
from copyhound.operations.signatures import unsigned_works
from copyhound.operations.status import pending
from copyhound.roles import PIPELINE_UNITS
from matcher.service import shard_health
from rights.evidence.timestamps import Timestamps
from rights.webhooks import Webhooks

LOW_DISK_BYTES = 1 << 30
Level = Literal["ok", "warning", "error"]
_Result = tuple[Level, str]


@dataclass(frozen=True)
class Diagnosis:
    """The result of one check of `copyhound doctor`."""

    check: str
    level: Level
    detail: str


def diagnose(backends: Backends, removing_orphans: bool = False) -> Iterator[Diagnosis]:
    """Run every check and yield its result. A check that raises is reported as an error."""
    checks: dict[str, Callable[[Backends], _Result]] = {
        "records": _records,
        "redis": _redis,
        "broker": _broker,
        "blobs": _blobs,
        "signatures": _signatures,
        "orphans": partial(_orphans, remove=removing_orphans),
        "roles": _roles,
        "webhooks": _webhooks,
        "email": diagnose_mail,
        "timestamps": _timestamps,
        "rendering": _rendering,
        "JPEG XL": _jpeg_xl,
    }
    for name, check in checks.items():
        try:
            yield Diagnosis(name, *check(backends))
        except (CopyhoundError, *OUTAGES) as error:
            yield Diagnosis(name, "error", str(error))


def _records(backends: Backends) -> _Result:
    database = backends.database
    with database.write() as connection:
        connection.execute(store.update().values(is_loading=False))
        if not database.path:
            if unsafe := [
                name
                for name in ("fsync", "synchronous_commit")
                if connection.scalar(select(func.current_setting(name))) == "off"
            ]:
                return "warning", f"PostgreSQL can lose acknowledged records in a crash. Set `{unsafe[0]} = on`."
            if not connection.scalar(select(func.to_regclass("findings_text"))):
                return "warning", "Searches are slow without pg_trgm. Install that extension, then back up and restore."
    if database.path and (free := shutil.disk_usage(database.path.parent).free) < LOW_DISK_BYTES:
        return "warning", f"Only {free >> 20} MiB are free beside {database.path}. Make room."
    if old_data.is_kept(backends):
        return "warning", (
            f"They are in {database.location}, and Redis still has those from before the upgrade. "
            "Once that file is backed up and on a disk that lasts, run `copyhound upgrade --drop-old-data`."
        )
    return "ok", f"{'SQLite' if database.path else 'PostgreSQL'} at {database.location} takes writes."


def _signatures(backends: Backends) -> _Result:
    if missing := unsigned_works(backends):
        some = ", ".join(sorted(missing)[:3])
        return (
            "error",
            f"Works that cannot be matched: {len(missing):,}, such as {some}. Run `copyhound works rebuild`.",
        )
    return "ok", "The matcher has every work."


def _orphans(backends: Backends, remove: bool) -> _Result:
    orphans = find_orphans(backends)
    found = orphans.in_words()
    if found and remove:
        remove_orphans(backends, orphans)
    said = f"Removed {found}." if remove else f"Found {found}. `copyhound doctor --remove-orphans` deletes them."
    if lacking := sorted(orphans.works_without_files):
        return "error", (
            f"Works whose file is not in the blob store: {len(lacking):,}, such as {lacking[0]}. "
            f"Check COPYHOUND_BLOB_URL, or restore a backup. {said if found else ''}"
        ).strip()
    if found:
        return "ok" if remove else "warning", said
    return "ok", "Redis and the blob store hold nothing that the records lack."


def _redis(backends: Backends) -> _Result:
    backends.redis.set(key("doctor"), 1, ex=1)
    where: dict[str, Any] = {"target_nodes": "primaries"} if backends.is_cluster else {}
    answer = backends.redis.info(**where)
    servers = [answer] if "redis_version" in answer else list(answer.values())
    if any(int(str(server["redis_version"]).split(".")[0]) < 7 for server in servers):
        return "error", "Copyhound needs Redis 7.0 or later, or Valkey. Upgrade the server."
    if any(server["maxmemory_policy"] != "noeviction" for server in servers):
        return "error", "Redis may drop jobs and signatures when it is full. Set `maxmemory-policy noeviction`."
    if not all(server["aof_enabled"] for server in servers):
        return "warning", "A restart of Redis loses recent jobs and signatures. Set `appendonly yes`."
    kind = "The embedded server" if backends.embedded else "Redis Cluster" if backends.is_cluster else "Redis"
    return "ok", f"{kind} takes writes, and holds {sum(server['used_memory'] for server in servers) >> 20:,} MiB."


def _broker(backends: Backends) -> _Result:
    backends.broker.length("download")
    return "ok", "It answers."


def _blobs(backends: Backends) -> _Result:
    blobs, name = backends.blobs, new_id("doctor")
    blobs.put(name, b"test")
    blobs.get(name)
    blobs.delete(name)
    if isinstance(blobs, FolderStore):
        if (free := shutil.disk_usage(blobs.root).free) < LOW_DISK_BYTES:
            return "warning", f"Only {free >> 20} MiB are free under {blobs.root}. Make room."
        if not backends.embedded and not backends.settings.blob_url:
            return "warning", f"They are in {blobs.root}. For several machines, set COPYHOUND_BLOB_URL to S3."
    return "ok", "Writing, reading and deleting work."


def _roles(backends: Backends) -> _Result:
    running = live_processes(backends)
    if not running:
        if any(pending(backends).values()):
            return "warning", "Work is pending and nothing is running. Run `copyhound status --wait` or `copyhound up`."
        return "ok", "None is running, and nothing is pending."
    if missing := [unit for unit in PIPELINE_UNITS if unit not in running]:
        return "warning", f"Not running: {', '.join(missing)}. Start them with `copyhound run`."
    shards = shard_health(backends)
    if any(matcher["unreadable"] for matcher in shards["matchers"]):
        return "error", "Some signatures are of another version, and cannot match. Run `copyhound works rebuild`."
    if short := shards["unserved"] or shards["under_replicated"]:
        return "warning", f"{short} shards lack a matcher or a replica. Wait for loading, or start another matcher."
    return "ok", "Every role is running, and every shard is served."


def _webhooks(backends: Backends) -> _Result:
    if disabled := [webhook.id for webhook in Webhooks(backends).for_owner(None) if not webhook.enabled]:
        return "warning", f"Disabled, so they get no alerts: {', '.join(disabled[:5])}. See `copyhound webhooks list`."
    return "ok", "None is disabled."


def _timestamps(backends: Backends) -> _Result:
    timestamps = Timestamps(backends)
    if not timestamps.is_configured:
        return "ok", "Optional, and not set up. COPYHOUND_TIMESTAMP_URL gives evidence an independent date."
    if not (stamp := timestamps.request(secrets.token_hex(32))):
        return "warning", f"{timestamps.outage()} Captures and works that wait for one: {timestamps.waiting():,}."
    return "ok", f"{stamp.authority} answers. Captures and works that wait for it: {timestamps.waiting():,}."


def _rendering(backends: Backends) -> _Result:
    from crawler.rendering.chromium import require_renderer

    try:
        require_renderer(backends.settings.chromium)
    except CopyhoundError as error:
        return "ok", f"Optional, and not set up. {error}"
    return "ok", "`--render` has its browser."


def _jpeg_xl(backends: Backends) -> _Result:
    return "ok", "It can be decoded." if find_spec("pillow_jxl") else "Optional, and not set up. Install the jxl extra."
