import multiprocessing
import subprocess
import sys
import threading
from contextlib import suppress

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import exc, inspect

from backends.database import schema
from backends.database.revisions import reloading, stored_revision
from backends.errors import Conflict, DatabaseUnavailable, DiskFull, InputRefused
from backends.settings import Settings
from backends.startup import connect
from benchmarks.seeding import seed
from rights.accounts.owners import Owners
from rights.event_log.events import Events
from rights.findings import Findings
from tests.support.commands import invoke
from tests.support.findings import Studio
from tests.support.stores import free_port
from tests.support.waiting import eventually

WRITER = """
import sys
from backends.startup import connect
from backends.settings import load_settings
from rights.findings import Findings
from rights.accounts.owners import Owners
from rights.catalog.works import Works
from tests.support.findings import observation
with connect(load_settings()) as backends:
    findings, (work,) = Findings(backends), Works(backends).all()
    for number in range(15):
        Owners(backends).ensure(f"Owner {number}")
        findings.record(observation(work, f"https://example.org/{sys.argv[1]}/{number}"))
        findings.review(sys.argv[2], note=f"{sys.argv[1]} {number}")
"""


def outline(connection):
    inspector = inspect(connection)
    return {
        name: (
            sorted(check["name"] for check in inspector.get_check_constraints(name)),
            sorted(index["name"] for index in inspector.get_indexes(name)),
        )
        for name in inspector.get_table_names()
    }


@pytest.mark.both_databases
def test_the_revisions_build_exactly_the_tables_of_the_schema_file(backends):
    with backends.database.write() as connection:
        created = outline(connection)
        with reloading(connection, "0001"):
            pass
        assert (stored_revision(connection), outline(connection)) == (schema.REVISION, created)
        options = {"include_name": lambda name, kind, _: kind == "column" or "_text" not in (name or "")}
        assert compare_metadata(MigrationContext.configure(connection, opts=options), schema.metadata) == []


@pytest.mark.both_databases
def test_a_database_of_a_later_release_is_refused(backends):
    with backends.database.write() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(Conflict, match="Upgrade Copyhound"), connect(backends.settings):
        pass


@pytest.mark.both_databases
@pytest.mark.parametrize("change", [{"work_id": "wrk_none"}, {"state": "lost"}, {"present": False}])
def test_the_constraints_hold(backends, change):
    Studio(backends).see()
    with pytest.raises(exc.IntegrityError), backends.database.write() as connection:
        connection.execute(schema.findings.update().values(change))


@pytest.mark.both_databases
def test_eight_processes_write_at_once_and_lose_nothing(backends, monkeypatch):
    shared = Studio(backends).see()
    for name, value in backends.settings.environment().items():
        monkeypatch.setenv(name, value)
    command = [sys.executable, "-c", WRITER]
    writers = [subprocess.Popen([*command, str(n), shared.id], stderr=subprocess.PIPE, text=True) for n in range(8)]
    assert [(writer.communicate()[1], writer.returncode) for writer in writers] == [("", 0)] * 8
    assert (Findings(backends).totals().count, len(Owners(backends).all())) == (1 + 8 * 15, 16)
    assert len({entry.note for entry in Findings(backends).get(shared.id).history}) == 1 + 8 * 15


@pytest.mark.both_databases
def test_a_forked_child_and_its_parent_both_go_on_writing(backends):
    owners = Owners(backends)
    owners.add("Before")
    child = multiprocessing.get_context("fork").Process(target=owners.add, args=["Child"])
    child.start()
    owners.add("Parent")
    child.join()
    assert [owner.name for owner in owners.all()] == ["Before", "Child", "Parent"]


@pytest.mark.parametrize("database", ["postgresql"], indirect=True)
def test_a_cursor_never_passes_an_event_that_commits_late(backends):
    slow, quick, events = Studio(backends, "Slow"), Studio(backends, "Quick"), Events(backends)
    is_written, may_commit = threading.Event(), threading.Event()

    def commit_late():
        with backends.database.write():
            slow.see()
            is_written.set()
            may_commit.wait(60)

    def quick_one_waits_or_is_done():
        with backends.database.read() as connection:
            return connection.exec_driver_sql("SELECT 1 FROM pg_locks WHERE NOT granted").first() or quick.events()

    (late := threading.Thread(target=commit_late)).start()
    eventually(is_written.is_set)
    (early := threading.Thread(target=quick.see)).start()
    eventually(quick_one_waits_or_is_done)
    first = events.after(None)
    may_commit.set()
    late.join(), early.join()
    read = first.items + events.after(None, first.next_cursor).items
    assert sorted(event.data["owner"] for _, event in read) == ["Quick", "Slow"]


@pytest.mark.both_databases
def test_a_reader_who_follows_concurrent_writers_gets_each_event_once(backends):
    studios = [Studio(backends, f"Owner {number}") for number in range(4)]
    writers = [
        threading.Thread(target=lambda studio=studio: [studio.see(f"https://example.org/{n}") for n in range(20)])
        for studio in studios
    ]
    for writer in writers:
        writer.start()
    read, cursor, is_over = [], None, False
    while not is_over:
        is_over = not any(writer.is_alive() for writer in writers)
        page = Events(backends).after(None, cursor)
        read, cursor = read + [event.id for _, event in page.items], page.next_cursor
    assert len(read) == 80
    assert sorted(read) == sorted(event.id for studio in studios for event in studio.events())


def test_a_full_disk_is_named_and_damages_nothing(small_disk, store, settings):
    settings = settings.model_copy(update={"database_url": f"sqlite:///{small_disk}/records.sqlite"})
    with connect(settings) as backends:
        studio = Studio(backends)
        finding = studio.see()
        with suppress(OSError), (small_disk / "filler").open("wb", buffering=0) as filler:
            while True:
                filler.write(bytes(1 << 12))
        with pytest.raises(DiskFull, match="is full"):
            for number in range(1000):
                finding = studio.findings.review(finding.id, note=f"Note {number}")
        assert "is full" in invoke(settings, "owners", "add", "Other", status=1).stderr
        assert studio.findings.get(finding.id) == finding
        (small_disk / "filler").unlink()
        assert studio.findings.review(finding.id, "confirmed").history[:-1] == finding.history
        with backends.database.read() as connection:
            assert connection.exec_driver_sql("PRAGMA integrity_check").scalar() == "ok"


@pytest.mark.parametrize("password", ["hunter2", "hun/ter?2#x"])
def test_a_database_that_is_down_is_named_without_its_password(tmp_path, password):
    url = f"postgresql://user:{password}@127.0.0.1:{free_port()}/records"
    with pytest.raises(DatabaseUnavailable) as raised, connect(Settings(home=tmp_path, database_url=url)):
        pass
    assert "COPYHOUND_DATABASE_URL" in str(raised.value) and "/records" in str(raised.value)
    assert "hun" not in str(raised.value)


@pytest.mark.parametrize("url", ["mysql://127.0.0.1/x", "records.db", "sqlite:///:memory:"])
def test_another_kind_of_database_is_refused(tmp_path, url):
    with (
        pytest.raises(InputRefused, match="COPYHOUND_DATABASE_URL"),
        connect(Settings(home=tmp_path, database_url=url)),
    ):
        pass


def test_the_sqlite_file_is_private_and_in_wal_mode(tmp_path):
    with connect(Settings(home=tmp_path)) as backends, backends.database.read() as connection:
        assert connection.exec_driver_sql("PRAGMA journal_mode").scalar() == "wal"
        assert all(file.stat().st_mode & 0o077 == 0 for file in tmp_path.glob("records.sqlite*"))


def test_sqlite_gets_new_statistics_once_a_table_has_doubled(backends):
    def counted():
        backends.database.analyze_if_grown()
        with backends.database.read() as connection:
            return connection.exec_driver_sql("SELECT stat FROM sqlite_stat1 WHERE idx = 'works_by_date'").scalar()

    seed(backends, Owners(backends).add("One"), 1100, 0)
    assert counted().startswith("1100 ")
    seed(backends, Owners(backends).add("Two"), 100, 0)
    assert counted().startswith("1100 ")
