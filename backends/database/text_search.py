"""Substring search on a table's `search_text`, with a trigram index: FTS5 in SQLite and pg_trgm in PostgreSQL."""

import logging

from sqlalchemy import ColumnElement, Connection, Table, column, select, table
from sqlalchemy.exc import DBAPIError

from backends.texts import searchable

MAX_WORDS = 20
# With more matches than this, SQLite fills a page sooner by reading rows in order than by sorting all the matches.
_FEW_MATCHES = 5000

logger = logging.getLogger(__name__)


def create_text_index(connection: Connection, name: str) -> None:
    if connection.dialect.name == "postgresql":
        try:
            with connection.begin_nested():
                connection.exec_driver_sql("CREATE EXTENSION IF NOT EXISTS pg_trgm")
                connection.exec_driver_sql(f"CREATE INDEX {name}_text ON {name} USING gin (search_text gin_trgm_ops)")
        except DBAPIError as error:
            logger.warning("Searches of %s will be slow, because pg_trgm cannot be used: %s", name, error.orig)
        return
    add = f"INSERT INTO {name}_text (rowid, search_text) VALUES (new.row_number, new.search_text);"
    drop = (
        f"INSERT INTO {name}_text ({name}_text, rowid, search_text) VALUES ('delete', old.row_number, old.search_text);"
    )
    for statement in (
        f"CREATE VIRTUAL TABLE {name}_text USING fts5(search_text, content='{name}', content_rowid='row_number', "
        "tokenize='trigram case_sensitive 1', columnsize=0)",
        f"INSERT INTO {name}_text ({name}_text) VALUES ('rebuild')",
        f"CREATE TRIGGER {name}_text_insert AFTER INSERT ON {name} BEGIN {add} END",
        f"CREATE TRIGGER {name}_text_delete AFTER DELETE ON {name} BEGIN {drop} END",
        f"CREATE TRIGGER {name}_text_update AFTER UPDATE OF search_text ON {name} "
        f"WHEN old.search_text != new.search_text BEGIN {drop} {add} END",
    ):
        connection.exec_driver_sql(statement)


def drop_text_index(connection: Connection, name: str) -> None:
    if connection.dialect.name == "postgresql":
        connection.exec_driver_sql(f"DROP INDEX IF EXISTS {name}_text")
        return
    for event in ("insert", "delete", "update"):
        connection.exec_driver_sql(f"DROP TRIGGER IF EXISTS {name}_text_{event}")
    connection.exec_driver_sql(f"DROP TABLE IF EXISTS {name}_text")


def words_of(text: str) -> list[str]:
    return searchable(text).split()[:MAX_WORDS]


def has_words(searched: Table, text: str) -> list[ColumnElement[bool]]:
    """Return conditions that select the rows whose `search_text` contains every word of `text`."""
    return [searched.c.search_text.contains(word, autoescape=True) for word in words_of(text)]


def indexed_has_words(
    connection: Connection, searched: Table, text: str, for_a_page: bool
) -> list[ColumnElement[bool]]:
    """Like `has_words`, for a table with a text index.

    PostgreSQL picks that index by itself, but SQLite must query it explicitly. With `for_a_page`, SQLite skips the
    index when very many rows match.
    """
    words = words_of(text)
    if connection.dialect.name == "postgresql" or not (indexed := [word for word in words if len(word) >= 3]):
        return has_words(searched, text)
    index = table(f"{searched.name}_text", column("rowid"), column("search_text"))
    phrases = " ".join('"' + word.replace('"', '""') + '"' for word in indexed)
    matches = select(index.c.rowid).where(index.c.search_text.match(phrases))
    unindexed = has_words(searched, " ".join(set(words) - set(indexed)))
    if not for_a_page:
        return [searched.c.row_number.in_(matches), *unindexed]
    few = connection.scalars(matches.limit(_FEW_MATCHES + 1)).all()
    return has_words(searched, text) if len(few) > _FEW_MATCHES else [searched.c.row_number.in_(few), *unindexed]
