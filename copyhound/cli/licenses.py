"""`copyhound licenses`: who may use which works."""

from collections.abc import Callable, Iterable, Mapping
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from copyhound.cli.output import JsonFlag, OwnerFilter, OwnerOption, emit, note, printable, report, table
from copyhound.cli.previews import DryRun, unless_dry_run
from copyhound.cli.records import owner_filter
from copyhound.cli.session import naming_file_errors, open_backends

if TYPE_CHECKING:
    from rights.licenses import License

app = typer.Typer(help="Who may use which works.", no_args_is_help=True)

LicenseId = Annotated[str, typer.Argument(metavar="ID", help="As `licenses list` shows it.")]
IdOrReference = Annotated[str, typer.Argument(metavar="ID", help="Its id, or a reference that only it has.")]
LicenseFile = Annotated[Path, typer.Argument(help="CSV, TSV, XLSX, JSON, ODRL or MPEG-21 REL.")]
Encoding = Annotated[str | None, typer.Option(help="For a file in an old code page, such as cp1250.")]
DateOrder = Annotated[Literal["dmy", "mdy"] | None, typer.Option(help="How to read 01/02/2025.")]
FeeBasis = Annotated[
    Literal["flat", "use", "month", "quarter", "year"] | None,
    typer.Option(help="For fees that state none: due once, or for each of these. Default: use."),
]
_BY = "operator"


@app.command()
def add(
    file: LicenseFile,
    owner: OwnerOption,
    dry_run: DryRun = False,
    encoding: Encoding = None,
    date_order: DateOrder = None,
    as_json: JsonFlag = False,
    fee_basis: FeeBasis = None,
    sync: Annotated[bool, typer.Option("--sync", help="The same as `licenses sync`.")] = False,
) -> None:
    """Add all the licenses in a file, or none if any is wrong. Adding a file twice adds nothing."""
    from rights.accounts.owners import Owners
    from rights.licenses.granting import described, import_licenses
    from rights.tables.reader import MAX_BYTES

    with naming_file_errors(file), file.open("rb") as source:
        data = source.read(MAX_BYTES + 1)
    options: dict[str, Any] = {"encoding": encoding, "date_order": date_order, "fee_basis": fee_basis, "sync": sync}
    with open_backends() as backends:
        holder = Owners(backends).find(owner)
        done = import_licenses(backends, holder, data, file.name, dry_run, by=_BY, **options)
        records = described(backends, holder, done.licenses)
    new, amended = done.new_ids, done.amended_ids
    flags = {"new": new, "amended": amended, "stays_ended": done.ended_ids}
    _show((record | {flag: record["id"] in ids for flag, ids in flags.items()} for record in records), as_json)
    for warning in done.warnings:
        note(f"Note: {warning}")
    if done.ended_ids:
        note("`copyhound licenses reopen ID` puts a license that was ended back in force.")
    if done.preview:
        note(done.preview.in_words())
    changed = f"{len(amended)} amended, " if amended else ""
    counts = f"{len(new)} new, {changed}{len(records) - len(new) - len(amended)} already there."
    note(f"Dry run, nothing stored: {counts}" if dry_run else f"Licenses: {counts} {_rejudged(done.findings_changed)}")


@app.command()
def sync(
    file: LicenseFile,
    owner: OwnerOption,
    dry_run: DryRun = False,
    encoding: Encoding = None,
    date_order: DateOrder = None,
    as_json: JsonFlag = False,
    fee_basis: FeeBasis = None,
) -> None:
    """Like `add`, but a changed row amends the license that has its reference. It ends and removes none."""
    add(file, owner, dry_run, encoding, date_order, as_json, fee_basis, sync=True)


@app.command("list")
def list_licenses(
    owner: OwnerFilter = None,
    as_json: JsonFlag = False,
    reference: Annotated[str | None, typer.Option(help="Only those with this reference or invoice number.")] = None,
    search: Annotated[str, typer.Option(help="Words of the licensee, sites, reference or works.")] = "",
) -> None:
    """List licenses, ended ones too."""
    from rights.accounts.owners import Owners
    from rights.licenses import Licenses
    from rights.licenses.granting import described

    records = []
    with open_backends() as backends:
        store = Licenses(backends)
        for holder in [Owners(backends).find(owner)] if owner else Owners(backends).all():
            if reference is None:
                found = store.for_owner(holder.id, search)
            else:
                found = store.with_references(holder.id, [reference])
            records += described(backends, holder, found)
    if records or (reference is None and not search):
        _show(records, as_json)
    else:
        note(f"No license fits {search!r}." if reference is None else f"No license has the reference {reference!r}.")


@app.command()
def show(license_id: IdOrReference, owner: OwnerFilter = None, as_json: JsonFlag = False) -> None:
    """Show a license with its history."""
    from rights.accounts.owners import Owners
    from rights.licenses import Licenses
    from rights.licenses.granting import described
    from rights.licenses.history import history_of

    with open_backends() as backends:
        license = Licenses(backends).find(license_id, owner_filter(backends, owner))
        [record] = described(backends, Owners(backends).get(license.owner_id), [license])
        history = history_of(backends, license.id)
    if as_json:
        emit(record | {"history": history})
        return
    _show([record], as_json)
    table((entry | {"changes": _in_words(entry["changes"])} for entry in history), ("at", "by", "changes", "note"))


@app.command()
def amend(
    license_id: IdOrReference,
    changes: Annotated[
        list[str], typer.Option("--set", metavar="COLUMN=VALUE", help="As in a table. Empty clears it. Repeatable.")
    ],
    why: Annotated[str, typer.Option("--note", help="Kept in the history.")] = "",
    owner: OwnerFilter = None,
    as_json: JsonFlag = False,
    dry_run: DryRun = False,
) -> None:
    """Change some terms of a license, as in --set paid=2030-01-31. It keeps its id and its history."""
    from rights.accounts.owners import Owners
    from rights.licenses import Licenses
    from rights.licenses.amending import amend_license
    from rights.licenses.granting import described
    from rights.licenses.history import changes_between

    if wrong := [change for change in changes if "=" not in change]:
        raise typer.BadParameter(f"{wrong[0]!r} has no value. Write it like --set ends=2030-12-31.")
    with open_backends() as backends:
        old = Licenses(backends).find(license_id, owner_filter(backends, owner))
        cells = dict(change.split("=", 1) for change in changes)
        change = partial(amend_license, backends, old.id, cells, by=_BY, note=why)
        new, changed = unless_dry_run(dry_run, backends, old.owner_id, change, as_json)
        [record] = described(backends, Owners(backends).get(new.owner_id), [new])
    text = f"License {new.name}: {_in_words(changes_between(old, new)) or 'it has those terms already'}."
    report(record | {"findings_changed": changed}, as_json, f"{text} {_rejudged(changed)}")


@app.command()
def end(
    license_id: LicenseId,
    on: Annotated[
        datetime | None, typer.Option(formats=["%Y-%m-%d"], help="The last day of use. Default: it ends at once.")
    ] = None,
    as_json: JsonFlag = False,
    dry_run: DryRun = False,
) -> None:
    """End a license early. It stays on record, and later uses are told when it ended."""
    from rights.licenses.granting import end_license

    license, changed = _change(license_id, partial(end_license, on=on.date() if on else None, by=_BY), dry_run, as_json)
    record = {"id": license.id, "last_day": license.last_day, "findings_changed": changed}
    report(record, as_json, f"The last day of license {license.name} is {license.last_day}. {_rejudged(changed)}")


@app.command()
def reopen(license_id: IdOrReference, as_json: JsonFlag = False, dry_run: DryRun = False) -> None:
    """Put a license that was ended early back in force."""
    from rights.licenses.granting import reopen_license

    license, changed = _change(license_id, partial(reopen_license, by=_BY), dry_run, as_json)
    record = {"id": license.id, "last_day": license.last_day, "findings_changed": changed}
    term = f"Its last day is {license.ends}." if license.ends else "It has no last day."
    report(record, as_json, f"Reopened license {license.name}. {term} {_rejudged(changed)}")


@app.command()
def met(
    license_id: IdOrReference,
    condition: Annotated[str, typer.Argument(help="Its text, or a part that only it has, such as territory.")],
    undo: Annotated[bool, typer.Option("--undo", help="Take the mark back.")] = False,
    why: Annotated[str, typer.Option("--note", help="Kept in the history.")] = "",
    as_json: JsonFlag = False,
    dry_run: DryRun = False,
) -> None:
    """Mark a condition that a person must check as met, for every use under the license."""
    from rights.licenses.granting import mark_condition

    marking = partial(mark_condition, condition=condition, is_met=not undo, by=_BY, note=why)
    license, changed = _change(license_id, marking, dry_run, as_json)
    record = {"id": license.id, "conditions_met": license.conditions_met, "findings_changed": changed}
    report(record, as_json, f"Still to check: {'; '.join(license.open_conditions) or 'nothing'}. {_rejudged(changed)}")


@app.command()
def remove(license_id: LicenseId, as_json: JsonFlag = False, dry_run: DryRun = False) -> None:
    """Delete a license that was added by mistake."""
    from rights.licenses.granting import remove_license

    license, changed = _change(license_id, remove_license, dry_run, as_json)
    record = {"id": license.id, "removed": True, "findings_changed": changed}
    report(record, as_json, f"Removed license {license.name}. {_rejudged(changed)}")


@app.command()
def export(
    owner: OwnerOption,
    format: Annotated[
        Literal["odrl", "rel", "csv"] | None,
        typer.Option(help="ODRL 2.2 JSON-LD (the default), MPEG-21 REL XML, or CSV (the default for a .csv)."),
    ] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Default: standard output.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Write an owner's licenses as a table or in a rights language. The file imports again."""
    from rights.accounts.owners import Owners
    from rights.licenses.granting import export_licenses

    format = format or ("csv" if output and output.suffix.lower() == ".csv" else "odrl")
    with open_backends() as backends:
        document = export_licenses(backends, Owners(backends).find(owner), format)
    if output:
        with naming_file_errors(output):
            output.write_bytes(document.encode())
        report({"format": format, "file": str(output)}, as_json, f"Wrote {output}.")
    elif as_json:
        emit({"format": format, "document": document})
    else:
        typer.echo(document.encode(), nl=False)


def _change(
    license_id: str, operation: Callable[..., tuple["License", int]], dry_run: bool, as_json: bool
) -> tuple["License", int]:
    from rights.licenses import Licenses

    with open_backends() as backends:
        license = Licenses(backends).find(license_id)
        return unless_dry_run(dry_run, backends, license.owner_id, partial(operation, backends, license.id), as_json)


def _show(records: Iterable[Mapping[str, Any]], as_json: bool) -> None:
    columns = ("id", "owner", "works", "licensee", "sites", "starts", "ends", "status", "conditions", "reference")
    empty = "No licenses yet. Add some with `copyhound licenses add FILE --owner NAME`."
    table(records if as_json else map(_summary, records), columns, as_json, empty)


def _summary(record: Mapping[str, Any]) -> dict[str, Any]:
    conditions = [
        record["preset"],
        record["credit"] and f'credit "{record["credit"]}"',
        not record["alteration_allowed"] and "no alteration",
        record["max_size"] and f"up to {record['max_size']} px",
        record["max_pages"] and f"up to {record['max_pages']} pages",
        record["fee"] and f"{record['fee']} {record['currency']}".strip() + _basis(record),
        (record["paid_on"] or record["marked_paid"]) and f"paid {record['paid_on'] or ''}".strip(),
        *(f"{'met' if each in record['conditions_met'] else 'review'} {each}" for each in record["unchecked"]),
    ]
    return {
        **record,
        "sites": record["sites"] or ("none" if record["offline_only"] else "any"),
        "ends": min(filter(None, (record["ends"], record["ended_on"])), default=None),
        "conditions": "; ".join(condition for condition in conditions if condition),
    }


def _basis(record: Mapping[str, Any]) -> str:
    return " flat" if record["fee_basis"] == "flat" else f" a {record['fee_period'] or 'use'}"


def _in_words(changes: Mapping[str, list[Any]]) -> str:
    def shown(value: Any) -> str:
        return printable(value) or "nothing"

    return "; ".join(f"{name} from {shown(before)} to {shown(after)}" for name, (before, after) in changes.items())


def _rejudged(count: int) -> str:
    return f"{count} finding{'s' * (count != 1)} changed."
