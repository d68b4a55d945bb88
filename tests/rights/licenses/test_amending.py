"""Importing again, syncing by reference and amending, on a real store."""

import pytest
from sqlalchemy import Engine, event

from rights.catalog.works import Works
from rights.licenses import License, Licenses, Terms, stored_portfolio
from rights.licenses.granting import import_licenses
from tests.support.commands import invoke
from tests.support.findings import Studio, add_work

pytestmark = pytest.mark.both_databases
HEADER = "Invoice,Image,Client,Site,Ends,Fee,Paid\n"
LEDGER = HEADER + "7,Harbour,News,example.org,2020-01-01,100 EUR,\n7,Dunes,News,example.org,,50 EUR,\n"


@pytest.fixture
def studio(backends):
    studio = Studio(backends)
    studio.dunes = add_work(backends, studio.owner, "Dunes", file_name="d.tif", external_id="X-1", path="2029/Coast")
    return studio


@pytest.fixture
def run(studio, settings, tmp_path):
    def licenses(command, text, *options):
        (file := tmp_path / "ledger.csv").write_text(text, encoding="utf-8")
        done = invoke(settings, "licenses", command, file, "--owner", "Studio", "--json", *options)
        licenses.notes, licenses.lines = done.stderr, done.lines
        return ["new" if line["new"] else "amended" if line["amended"] else "same" for line in done.lines]

    return licenses


def test_a_basis_or_a_payment_that_is_learnt_later_adds_no_second_sale(studio, run):
    assert run("add", LEDGER) == ["new", "new"] and "were read as per use" in run.notes
    assert run("add", LEDGER, "--fee-basis", "flat") == ["amended", "amended"] and "read as flat" in run.notes
    assert run("add", LEDGER.replace("50 EUR,", "50 EUR,2030-01-05")) == ["same", "amended"]
    assert run("add", LEDGER) == ["same", "same"]
    assert [(line["fee_basis"], line["paid_on"]) for line in run.lines] == [("flat", None), ("flat", "2030-01-05")]
    assert "read as per use" not in run.notes


def test_sync_amends_the_line_of_the_invoice_that_changed(studio, run, settings):
    finding = studio.see("https://example.org/a")
    run("add", LEDGER, "--fee-basis", "flat")
    first, renewed = run.lines[0]["id"], LEDGER.replace("2020-01-01,100", "2999-01-01,120")
    assert run("add", renewed, "--dry-run") == ["new", "same"] and "To amend it, sync" in run.notes
    assert run("sync", renewed, "--dry-run") == ["amended", "same"]
    assert studio.findings.get(finding.id).verdict == "infringing"
    assert run("sync", renewed) == ["amended", "same"] and run("sync", renewed) == ["same", "same"]
    assert studio.findings.get(finding.id).verdict == "licensed"
    assert run("add", LEDGER) == ["same", "same"] and "keeps them" in run.notes
    [entry] = invoke(settings, "licenses", "show", first, "--json").lines[0]["history"]
    assert entry["changes"] == {"ends": ["2020-01-01", "2999-01-01"], "fee": ["100.00", "120.00"]}
    assert len(invoke(settings, "licenses", "list", "--reference", " 7", "--json").lines) == 2
    assert "2 licenses have the reference" in invoke(settings, "licenses", "show", "7", status=1).stderr


def test_a_license_type_is_no_reference_to_sync_by(studio, run):
    run("sync", "work,client,domain,license\nHarbour,A,a.example,Royalty-free\n")
    assert run("sync", "work,client,domain,license\nHarbour,B,b.example,Royalty-free\n") == ["new"]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("1,2029-01-05,Harbour,A,a.example", "1,2030-01-07,Dunes,A,a.example"),
        ("1,,Harbour,A,a.example", "1,,Harbour,B,b.example"),
        ("TBD,,Harbour,A,a.example", "TBD,,Dunes,A,a.example"),
    ],
)
def test_a_reference_that_is_used_twice_takes_no_license_away(run, first, second):
    assert [run("sync", f"Invoice,Date,Image,Client,Site\n{line}\n") for line in (first, second)] == [["new"], ["new"]]


def test_amending_changes_only_what_is_named_and_an_old_file_does_not_undo_it(studio, run, settings):
    table = "reference,work,domain,fee,territory,embargo\nA-1,Harbour,example.org,5 EUR,Peru,May\n"
    run("add", table)
    [before] = run.lines

    def amend(*changes, status=0):
        return invoke(settings, "licenses", "amend", "a-1", *(f"--set={c}" for c in changes), "--json", status=status)

    [after] = amend("Valid until=2031-12-31", "territory=", "fee=7 USD", "paid=yes").lines
    changed = {
        "ends": "2031-12-31",
        "unchecked": ["embargo: May"],
        "fee": "7.00",
        "currency": "USD",
        "marked_paid": True,
    }
    assert {name: value for name, value in after.items() if before.get(name, value) != value} == changed
    assert "not changed: it ends on" in amend("starts=2032-01-01", status=1).stderr
    assert "credit note" in amend("fee=-7", status=1).stderr
    assert "has no 'colour'" in amend("colour=red", status=1).stderr
    assert amend("work=Coast/d.tif", "domain=b.example").lines[0]["works"] == "Dunes"
    assert run("add", table) == ["same"]
    assert "Peru" in invoke(settings, "licenses", "show", "A-1").stdout


@pytest.mark.parametrize("format", ["csv", "odrl", "rel"])
def test_an_export_imports_again_unchanged(studio, run, settings, format):
    run("add", LEDGER + "C7,,News,,,-20 EUR,2030-01-02\n8,X-1,Mag,,,9 EUR,yes\n", "--fee-basis", "flat")
    if format == "csv":
        invoke(settings, "licenses", "end", run.lines[1]["id"])
        Works(studio.backends).remove(studio.work.id)
    exported = invoke(settings, "licenses", "export", "--owner", "Studio", "--format", format).stdout
    assert set(run("add", exported)) == set(run("sync", exported)) == {"same"}


def test_a_table_exported_from_one_owner_imports_for_another_by_title(studio, run, settings, backends):
    run("add", LEDGER)
    invoke(settings, "licenses", "end", run.lines[1]["id"], "--on", "2021-01-01")
    exported = invoke(settings, "licenses", "export", "--owner", "Studio", "--format", "csv").stdout
    add_work(backends, (other := Studio(backends, "Other")).owner, "Dunes")
    imported = import_licenses(backends, other.owner, exported.encode(), "a.csv").licenses
    assert sorted(str(license.last_day) for license in imported) == ["2020-01-01", "2021-01-01"]


@pytest.mark.parametrize("single_lookups", [0, 300])
def test_a_license_stored_for_a_version_is_the_same_license(studio, run, monkeypatch, single_lookups):
    monkeypatch.setattr(stored_portfolio, "MAX_SINGLE_LOOKUPS", single_lookups)
    version = add_work(studio.backends, studio.owner, "Dunes, web", version_of=studio.dunes.id)
    studio.grant(work_ids=[version.id])
    for name in ("Dunes", '"Dunes, web"', "X-1", "2029/Coast/d.jpg", version.id, studio.dunes.id):
        assert run("add", f"work,domain\n{name},example.org\n") == ["same"], name


def test_adding_one_license_reads_no_other_work_or_license(studio, backends, monkeypatch):
    works = [add_work(backends, studio.owner, f"Other {number}") for number in range(20)]
    Licenses(backends).add_many(studio.owner.id, [License.of(studio.owner.id, Terms(work_ids=[w.id])) for w in works])
    asked = []

    def note(_connection, _cursor, statement, parameters, _context, is_many):
        if statement.startswith("SELECT") and not is_many:
            asked.append((statement, parameters))

    event.listen(Engine, "before_cursor_execute", note)
    try:
        import_licenses(backends, studio.owner, LEDGER.encode(), "a.csv")
    finally:
        event.remove(Engine, "before_cursor_execute", note)
    with backends.database.read() as connection:
        sizes = [len(connection.exec_driver_sql(*each).all()) for each in asked if "FOR " not in each[0]]
    assert 0 < max(sizes) <= 2
