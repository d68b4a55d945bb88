"""Ties one SQL database to one Redis, so that two machines can never each keep records of their own for one store.

Redis holds the database's id. A process whose database has another id stops. When Redis has been wiped, the first
process to arrive records its database again and notes that the signatures are lost.
"""

import socket
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NoReturn, cast

from sqlalchemy import Connection, Row, select

from backends.database import schema
from backends.database.revisions import create_tables, migrate, refuse_unknown, stored_revision
from backends.database.schema import store
from backends.errors import Conflict, DatabaseUnavailable
from backends.formats import BINDING_KEY, FORMAT_KEY, FORMAT_VERSION, SIGNATURES_LOST_KEY
from backends.redis_store.keys import new_id
from backends.redis_store.scripts import Script

if TYPE_CHECKING:
    from backends.connections import Backends

KEEP_OLD_DATA, DROP_OLD_DATA = "keep", "drop"

# Binds the database and stamps the format, unless another process has bound one since the caller looked.
_BIND = Script("""
local expected, id, location, old_data, format = unpack(ARGV)
if (redis.call('HGET', KEYS[1], 'id') or '') ~= expected then return 0 end
redis.call('HSET', KEYS[1], 'id', id, 'location', location, 'old_data', old_data, 'generation', 0)
redis.call('SET', KEYS[2], format)
return 1
""")
_RAISE_GENERATION = Script("""
local known = tonumber(redis.call('HGET', KEYS[1], 'generation'))
if known and known < tonumber(ARGV[1]) then redis.call('HSET', KEYS[1], 'generation', ARGV[1]) end
""")


def open_database(backends: "Backends") -> None:
    """Create or migrate the tables. Raises `Conflict` if this is not the database that Redis names."""
    database, bound = backends.database, binding(backends)
    if bound and database.path and not database.path.exists():
        _refuse(backends, bound)
    row = _open_tables(backends, bound)
    if not bound:
        _adopt(backends, row.id)
        bound = binding(backends)
    if bound.get("id") != row.id:
        _refuse(backends, bound)
    if row.is_loading:
        with database.write() as connection:
            connection.execute(store.update().values(is_loading=False))
    if database.path and not str(backends.settings.redis_url).startswith("unix:"):
        _refuse_a_copy(backends, int(bound["generation"]), row.generation)


def binding(backends: "Backends") -> dict[str, str]:
    """Return the fields of the Redis hash that names this store's database, or {} if none is bound."""
    return cast(dict[str, str], backends.redis.hgetall(BINDING_KEY))


def bind(backends: "Backends", store_id: str, replacing: str = "", old_data: str = "") -> bool:
    """Record in Redis that this is the store's database.

    Return False, changing nothing, if Redis names a database other than the one with the id `replacing`.
    """
    database = backends.database
    location = f"{database.location} on {socket.gethostname()}" if database.path else database.location
    arguments = [replacing, store_id, location, old_data, FORMAT_VERSION]
    return bool(_BIND(backends.redis, [BINDING_KEY, FORMAT_KEY], arguments))


def holds_records(connection: Connection) -> bool:
    """Return whether the tables hold owners or crawls. Rows from an interrupted upgrade or restore do not count."""
    if not stored_revision(connection) or connection.scalar(select(store.c.is_loading)):
        return False
    return any(connection.scalar(select(table.c.id).limit(1)) for table in (schema.owners, schema.crawls))


def _open_tables(backends: "Backends", bound: dict[str, str]) -> Row[Any]:
    database = backends.database
    if not database.path or database.path.exists():
        with database.read() as connection:
            if stored_revision(connection) == schema.REVISION:
                return connection.execute(select(store)).one()
    with database.setup_lock(), database.write() as connection:
        if revision := stored_revision(connection):
            refuse_unknown(revision)
            if revision != schema.REVISION:
                migrate(connection)
        elif bound:
            _refuse(backends, bound)
        else:
            create_tables(connection)
            connection.execute(store.insert().values(id=new_id("db")))
        return connection.execute(select(store)).one()


def _adopt(backends: "Backends", store_id: str) -> None:
    with backends.database.read() as connection:
        has_works = connection.scalar(select(schema.works.c.id).limit(1))
    if has_works and not binding(backends):
        backends.redis.set(SIGNATURES_LOST_KEY, "lost", nx=True)
    bind(backends, store_id)


def _refuse_a_copy(backends: "Backends", generation_in_redis: int, generation: int) -> None:
    """Raise `Conflict` if the SQLite file is a stale copy.

    A copy has the same id as the original, so each opening increments a counter in both Redis and the file, and the
    copy's counter falls behind.
    """
    if generation < generation_in_redis:
        raise Conflict(
            f"{backends.database.location} is an older copy of this store's database, "
            f"{binding(backends).get('location')}. Several machines need PostgreSQL: see COPYHOUND_DATABASE_URL in "
            "docs/deployment.md. To go back to this copy on purpose, empty Redis and run `copyhound works rebuild`."
        )
    with suppress(DatabaseUnavailable):  # On a full disk, the records can still be read.
        with backends.database.write() as connection:
            counted = store.update().values(generation=store.c.generation + 1).returning(store.c.generation)
            generation = connection.execute(counted).scalar_one()
        _RAISE_GENERATION(backends.redis, [BINDING_KEY], [generation])


def _refuse(backends: "Backends", bound: dict[str, str]) -> NoReturn:
    location = bound.get("location", "another database")
    lines = [f"This store keeps its records in {location}, but this process would use {backends.database.location}."]
    if location.startswith("postgres"):
        lines.append("Set COPYHOUND_DATABASE_URL to the first, on every machine.")
    else:
        lines.append(
            "On one machine, use the same COPYHOUND_HOME everywhere. Several machines need PostgreSQL. To upgrade to "
            "it: stop the roles, run `copyhound backup all.zip` where that file is, set COPYHOUND_DATABASE_URL on "
            "every machine, and run `copyhound restore all.zip` with an empty Redis."
        )
    if bound.get("old_data") == KEEP_OLD_DATA:
        lines.append(
            "If that file is gone, Redis still has the records as they were before the upgrade: "
            "set COPYHOUND_DATABASE_URL and run `copyhound upgrade --again`."
        )
    raise Conflict("\n".join(lines))
