"""Creates the tables, and brings them to the current revision with Alembic."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sqlalchemy import JSON, Column, Connection, MetaData, PrimaryKeyConstraint, String, Table, inspect, select

from backends.database import schema
from backends.database.text_search import create_text_index, drop_text_index
from backends.database.types import Text
from backends.errors import Conflict

# Alembic's own table, declared here so that opening a database that is up to date need not import Alembic.
_version = Table(
    "alembic_version",
    MetaData(),
    Column("version_num", String(32), nullable=False),
    PrimaryKeyConstraint("version_num", name="alembic_version_pkc"),
)


def stored_revision(connection: Connection) -> str | None:
    """Return the database's Alembic revision, or None if it has no tables."""
    return connection.scalar(select(_version)) if inspect(connection).has_table(_version.name) else None


def refuse_unknown(revision: str) -> None:
    """Raise `Conflict` if the revision is not one that this release knows."""
    if not (revision.isdigit() and revision <= schema.REVISION):
        raise Conflict(
            f"This database is at revision {revision}, but this Copyhound knows revisions up to {schema.REVISION}. "
            "Upgrade Copyhound, and give it a database of its own."
        )


def create_tables(connection: Connection) -> None:
    """Create the current schema in an empty database. The result equals `migrate`'s, and is much quicker."""
    if taken := set(inspect(connection).get_table_names()) & set(schema.metadata.tables):
        raise Conflict(f"This database already has a table {min(taken)!r}. Give Copyhound a database of its own.")
    schema.metadata.create_all(connection, checkfirst=False)
    for name in schema.SEARCHED_TABLES:
        create_text_index(connection, name)
    _version.create(connection)
    connection.execute(_version.insert().values(version_num=schema.REVISION))


def migrate(connection: Connection, revision: str = "head") -> None:
    """Run the revisions up to this one, in the caller's transaction."""
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%"))
    command.upgrade(config, revision)


def stored_tables(connection: Connection) -> dict[str, Table]:
    """Reflect Copyhound's tables at the database's revision, ordered so that each follows those it refers to."""
    found = MetaData()
    found.reflect(connection, only=lambda name, _: name in schema.metadata.tables)
    for column in (column for table in found.tables.values() for column in table.columns):
        if isinstance(column.type, String):
            column.type = Text()
        elif isinstance(column.type, JSON):
            column.type = JSON(none_as_null=True)
    return {table.name: table for table in found.sorted_tables}


@contextmanager
def reloading(connection: Connection, revision: str) -> Iterator[dict[str, Table]]:
    """Replace the tables with empty ones of a revision for the block to fill, then bring them to the current one."""
    if stored_revision(connection):
        for name in schema.SEARCHED_TABLES:
            drop_text_index(connection, name)
        for table in (*reversed(stored_tables(connection).values()), _version):
            table.drop(connection)
    migrate(connection, revision)
    for name in schema.SEARCHED_TABLES:  # Building these afterwards is quicker than keeping them up row by row.
        drop_text_index(connection, name)
    yield stored_tables(connection)
    for name in schema.SEARCHED_TABLES:
        create_text_index(connection, name)
    migrate(connection)
    connection.exec_driver_sql("ANALYZE")
