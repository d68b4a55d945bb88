"""Multiplies seeded findings inside the database, which is many times quicker than storing each through the product."""

from importlib import import_module
from pathlib import Path

from sqlalchemy import Connection, Table, func, select

from backends.connections import Backends
from backends.database import schema
from backends.database.loading import stored_columns
from backends.database.schema import finding_counts, findings, works
from backends.database.text_search import create_text_index, drop_text_index

_LETTERS = "abcdefghijklmnopqrstuvwxyz234567"


def multiply_findings(backends: Backends, times: int) -> None:
    """Give each finding `times - 1` copies, on other pages of its site and of other works.

    Each copy takes a work a few places along, so that some works still have thousands of findings.
    """
    with backends.database.write() as connection:
        drop_text_index(connection, "findings")
        filled = (findings, schema.copies, schema.evidence, schema.history, schema.finding_crawls)
        indexes = [index for table in filled for index in table.indexes]
        for index in indexes:
            index.drop(connection)
        seeded = connection.scalar(select(func.max(findings.c.row_number)))
        for number in range(1, times):
            for table in filled:
                _copy_rows(connection, table, number, seeded)
        for index in indexes:
            index.create(connection)
        create_text_index(connection, "findings")
        connection.execute(finding_counts.update().values(count=finding_counts.c["count"] * times))
        of_work = select(func.count()).where(findings.c.work_id == works.c.id).scalar_subquery()
        connection.execute(works.update().values(finding_count=of_work))


def regroup_cases(backends: Backends) -> None:
    """Make the cases anew from the findings, as the migration that added cases does."""
    [module] = Path(schema.__file__).parent.glob("migrations/versions/*_cases.py")
    migration = import_module(f"backends.database.migrations.versions.{module.stem}")
    with backends.database.write() as connection:
        connection.execute(schema.cases.delete())
        migration.group_findings(connection, schema.metadata.tables)


def _copy_rows(connection: Connection, table: Table, number: int, seeded: int) -> None:
    suffix = _LETTERS[number // 32] + _LETTERS[number % 32]
    copy_id = func.substr(findings.c.id, 1, 10).concat(func.substr(findings.c.id, 13, 12)).concat(suffix)
    changed, source = {"finding_id": copy_id}, table.join(findings) if table is not findings else None
    if table is findings:
        other, last = works.alias(), connection.scalar(select(func.max(works.c.row_number)))
        source = findings.join(works).join(other, other.c.row_number == (works.c.row_number + number - 1) % last + 1)
        page_url = findings.c.page_url.concat(f"/{number}")
        changed = {
            "id": copy_id,
            "work_id": other.c.id,
            "title": other.c.title,
            "page_url": page_url,
            "page_key": copy_id,
            "search_text": page_url.concat(" ").concat(func.lower(other.c.title)),
        }
    columns = stored_columns(table)
    rows = select(*(changed.get(column.name, column) for column in columns)).select_from(source)
    connection.execute(table.insert().from_select(columns, rows.where(findings.c.row_number <= seeded)))
