"""Connections and transactions."""

import fcntl
import os
import re
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any
from urllib.parse import unquote
from weakref import WeakSet

from sqlalchemy import URL, Connection, Engine, create_engine, event, exc, func, select

from backends.errors import DatabaseUnavailable, DiskFull
from backends.service_urls import ServiceUrl, parse_service_url
from backends.settings import Settings

SQLITE_FILE = "records.sqlite"
_POSTGRES_SCHEMES = ("postgresql", "postgres", "postgresql+psycopg")
_MIN_SQLITE_VERSION = (3, 35)
_SETUP_LOCK = 0x436F7079  # The number of a PostgreSQL advisory lock.
_FORK_WAIT_SECONDS = 10
_SQLITE_PRAGMAS = (
    "busy_timeout = 60000",
    "foreign_keys = ON",
    "synchronous = FULL",  # An acknowledged write survives a power cut.
    "secure_delete = ON",
    "journal_size_limit = 67108864",
    "cache_size = -16384",
    "mmap_size = 2147418112",  # Reading through the map halves the time of a large count.
)
# libpq would otherwise wait for ever on a server that has vanished without closing the connection.
_POSTGRES_DEFAULTS = {
    "connect_timeout": "5",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "keepalives_count": "3",
    "tcp_user_timeout": "30000",
    "application_name": "copyhound",
    "client_encoding": "utf8",
}


class _ThreadState(threading.local):
    connection: Connection | None = None
    is_writing = False


class Database:
    """The SQL database's connection pool and transactions.

    It is safe to share between threads and across a fork. An outage or a full disk raises `DatabaseUnavailable`.
    """

    def __init__(self, settings: Settings) -> None:
        self.path = _sqlite_path(settings)
        self._url = None
        if self.path:
            self._engine = _sqlite_engine(URL.create("sqlite", database=str(self.path)))
        else:
            self._url = parse_service_url(settings.database_url or "", "COPYHOUND_DATABASE_URL", _POSTGRES_SCHEMES)
            self._engine = _postgres_engine(_url_of(self._url))
        self.location = str(self.path or self._url)
        self._thread = _ThreadState()
        self._idle = threading.Condition()
        self._in_use = 0
        _databases.add(self)

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """Open a read-only transaction that sees one snapshot of the records and blocks no writer.

        If this thread already has a transaction open, that one is used.
        """
        if self._thread.connection:
            yield self._thread.connection
            return
        with self._translate_errors(), self._connection() as connection:
            if self.path:
                connection.exec_driver_sql("BEGIN")
            else:
                connection.execution_options(isolation_level="REPEATABLE READ")
            yield connection

    @contextmanager
    def write(self) -> Iterator[Connection]:
        """Open a transaction that commits when the block ends. A nested `write` joins the outer one of its thread."""
        if self._thread.connection:
            assert self._thread.is_writing, "a read cannot become a write"
            yield self._thread.connection
            return
        # SQLite's own wait for its lock polls, so under load one writer can lose every time. A file lock queues them.
        with self._translate_errors(), self._file_lock("write"), self._connection() as connection:
            if self.path:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            self._thread.is_writing = True
            yield connection
            connection.commit()

    @contextmanager
    def setup_lock(self) -> Iterator[None]:
        """Admit one process at a time to create, upgrade or restore this database. A killed holder frees it at once."""
        with self._translate_errors():
            if self.path:
                with self._file_lock("setup"):
                    self._create_file(self.path)
                    yield
                return
            with self._engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
                connection.detach()  # So that closing it ends the session, and with that the lock.
                connection.execute(select(func.pg_advisory_lock(_SETUP_LOCK)))
                yield

    def ping(self) -> None:
        with self.read() as connection:
            connection.exec_driver_sql("SELECT id FROM store")

    def analyze_if_grown(self) -> None:
        """Refresh SQLite's planner statistics once a main table has doubled, since SQLite never does so by itself."""
        if not self.path:
            return
        with self.read() as connection:
            has_statistics = connection.exec_driver_sql(
                "SELECT 1 FROM sqlite_master WHERE name = 'sqlite_stat1'"
            ).first()
            counted = "SELECT tbl, max(CAST(stat AS INTEGER)) FROM sqlite_stat1 GROUP BY tbl"
            known = {row[0]: row[1] for row in connection.exec_driver_sql(counted)} if has_statistics else {}
            has_grown = any(
                connection.exec_driver_sql(f"SELECT count(*) FROM {name}").scalar_one() > 2 * known.get(name, 0) + 1000
                for name in ("works", "licenses", "findings")
            )
        if has_grown:
            self.analyze()

    def analyze(self) -> None:
        """Bring the query planner's statistics up to date. PostgreSQL's autovacuum also does this by itself."""
        if self.path:
            with self.write() as connection:
                connection.exec_driver_sql("ANALYZE")
            return
        with (
            self._translate_errors(),
            self._engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection,
        ):
            connection.exec_driver_sql("VACUUM ANALYZE")

    def close(self) -> None:
        self._engine.dispose()

    def _create_file(self, path: Path) -> None:
        if not path.exists():
            path.touch(mode=0o600)
        with self._engine.connect() as connection:
            connection.exec_driver_sql("PRAGMA journal_mode = WAL")

    @contextmanager
    def _connection(self) -> Iterator[Connection]:
        with self._idle:
            self._in_use += 1
        try:
            with self._engine.connect() as connection:
                self._thread.connection = connection
                yield connection
        finally:
            self._thread.connection, self._thread.is_writing = None, False
            with self._idle:
                self._in_use -= 1
                self._idle.notify_all()

    def _file_lock(self, name: str) -> AbstractContextManager[None]:
        return _locked(self.path.with_name(f"{self.path.name}-{name}.lock")) if self.path else nullcontext()

    @contextmanager
    def _translate_errors(self) -> Iterator[None]:
        try:
            yield
        except (exc.OperationalError, exc.InterfaceError) as error:
            if getattr(error.orig, "sqlite_errorcode", None) == sqlite3.SQLITE_ERROR:
                raise  # A fault in a statement, which waiting would not mend.
            raise self._unavailable(error.orig or error) from None
        except exc.TimeoutError as error:
            raise self._unavailable(error) from None
        except exc.DBAPIError as error:
            # A PostgreSQL standby that was not promoted, an unknown option in its URL, or a damaged SQLite file.
            is_standby = getattr(error.orig, "sqlstate", "") == "25006"
            has_bad_option = isinstance(error, exc.ProgrammingError) and not error.statement
            if is_standby or has_bad_option or type(error.orig) is sqlite3.DatabaseError:
                raise self._unavailable(error.orig or error) from None
            raise

    def _unavailable(self, error: BaseException) -> DatabaseUnavailable:
        cause = f"{self._url.explain(error)} Check COPYHOUND_DATABASE_URL." if self._url else f"{error}."
        if "disk is full" in cause or "No space left" in cause or (self.path and _is_on_a_full_disk(self.path)):
            return DiskFull(f"The disk of the database {self.location} is full. Make room; nothing is lost.")
        return DatabaseUnavailable(f"The database {self.location} cannot be used: {' '.join(cause.split())}")

    def _before_fork(self) -> None:
        """Close every connection. SQLite keeps its locks by process, and a child would believe that it held them."""
        self._idle.acquire()
        self._idle.wait_for(lambda: self._in_use <= bool(self._thread.connection), _FORK_WAIT_SECONDS)
        self._engine.dispose()

    def _after_fork_in_child(self) -> None:
        self._thread, self._idle, self._in_use = _ThreadState(), threading.Condition(), 0


_databases: WeakSet[Database] = WeakSet()
_forking = threading.local()


def _before_fork() -> None:
    _forking.databases = sorted(_databases, key=id)
    for database in _forking.databases:
        database._before_fork()


def _after_fork_in_parent() -> None:
    for database in _forking.databases:
        database._idle.release()


def _after_fork_in_child() -> None:
    for database in _forking.databases:
        database._after_fork_in_child()


os.register_at_fork(before=_before_fork, after_in_parent=_after_fork_in_parent, after_in_child=_after_fork_in_child)


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
    except OSError as error:
        raise DatabaseUnavailable(f"Cannot use {path.parent}: {error.strerror}. Check COPYHOUND_HOME.") from error
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        fcntl.flock(descriptor, fcntl.LOCK_UN)  # Closing is not enough if another thread forked meanwhile.
        os.close(descriptor)


def _is_on_a_full_disk(path: Path) -> bool:
    """Return whether the disk is full. SQLite reports some writes to a full disk as plain I/O errors."""
    try:
        return os.statvfs(path.parent).f_bavail < 16
    except OSError:
        return False


def _url_of(given: ServiceUrl) -> URL:
    """Build SQLAlchemy's URL. Hosts and sockets are passed as libpq options, so forms such as a host list work."""
    hosts = [re.fullmatch(r"\[?(.*?)]?(?::(\d*))?", host) for host in given.address.split(",") if host]
    options = dict(_POSTGRES_DEFAULTS)
    if hosts:
        options["host"] = ",".join(unquote(host[1]) for host in hosts if host)
        options["port"] = ",".join(host[2] or "5432" for host in hosts if host)
    name = unquote(given.path.removeprefix("/")) or None
    return URL.create(
        "postgresql+psycopg", given.username, given.password, database=name, query=options | dict(given.options)
    )


def _sqlite_path(settings: Settings) -> Path | None:
    url = (settings.database_url or "").strip()
    if url.startswith("sqlite:///") and (path := url.removeprefix("sqlite:///")) not in ("", ":memory:"):
        return Path(path).expanduser().resolve()
    return None if url else settings.home / SQLITE_FILE


def _sqlite_engine(url: URL) -> Engine:
    if sqlite3.sqlite_version_info < _MIN_SQLITE_VERSION:
        raise DatabaseUnavailable(
            f"Copyhound needs SQLite 3.35 or later, and this Python has {sqlite3.sqlite_version}. "
            "Use a newer Python, or set COPYHOUND_DATABASE_URL to PostgreSQL."
        )
    # With no isolation level the driver begins no transaction of its own, so `read` and `write` can choose the kind.
    options = {"isolation_level": None, "check_same_thread": False}
    engine = create_engine(url, connect_args=options, pool_size=8, max_overflow=-1, hide_parameters=True)

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: Any) -> None:
        for pragma in _SQLITE_PRAGMAS:
            connection.execute(f"PRAGMA {pragma}")

    return engine


def _postgres_engine(url: URL) -> Engine:
    return create_engine(
        url,
        # A prepared statement keeps one plan for all values, and connection poolers do not carry it.
        connect_args={"prepare_threshold": None},
        pool_size=4,
        max_overflow=4,
        pool_pre_ping=True,
        hide_parameters=True,
    )
