"""Column types that behave alike in SQLite and PostgreSQL."""

from typing import Any

import sqlalchemy
from sqlalchemy.engine import Dialect

from backends.texts import encodable


class Text(sqlalchemy.TypeDecorator[str]):
    """Text that sorts by code point. NUL and lone surrogates, which PostgreSQL refuses, are replaced.

    Compare it with `>=` and `<=`. PostgreSQL's BETWEEN does not parse a parameter that names its collation.
    """

    impl = sqlalchemy.Text
    cache_ok = True

    def load_dialect_impl(self, dialect: Dialect) -> Any:
        return sqlalchemy.Text(collation="C" if dialect.name == "postgresql" else None)

    def process_bind_param(self, value: str | None, dialect: Dialect) -> str | None:
        return None if value is None else storable(value)


def storable(text: str) -> str:
    """Return the text with NUL and lone surrogates replaced, as a `Text` column stores it."""
    return text if text.isascii() and "\0" not in text else encodable(text)


# A key that the database numbers by itself. SQLite does so only for a column of type INTEGER.
RowNumber = sqlalchemy.BigInteger().with_variant(sqlalchemy.Integer(), "sqlite")
