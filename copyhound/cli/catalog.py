"""The `copyhound works` commands that keep a catalog in order: sync, versions and the archive."""

import sys
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from backends.errors import InputRefused
from copyhound.cli.output import JsonFlag, OwnerFilter, OwnerOption, complain, emit, note, progress, report, say, table
from copyhound.cli.previews import DryRun, unless_dry_run
from copyhound.cli.records import buffered_output_file, owner_filter
from copyhound.cli.session import naming_file_errors, open_backends

if TYPE_CHECKING:
    from backends.connections import Backends
    from rights.catalog.manifests import Manifest
    from rights.catalog.works import Work

WorkId = Annotated[str, typer.Argument(metavar="ID", help="The id of the work, or of any of its versions.")]


def manifest_in(path: Path, encoding: str | None) -> "Manifest":
    from rights.catalog.manifests import read_manifest
    from rights.tables.reader import MAX_BYTES

    with naming_file_errors(path), path.open("rb") as file:
        manifest = read_manifest(file.read(MAX_BYTES + 1), path.name, encoding)
    for text in manifest.notes:
        note(f"Note: {text}")
    return manifest


def sync(
    manifest: Annotated[Path, typer.Argument(help="A CSV or XLSX table with external_id and file for every work.")],
    owner: OwnerOption,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Say what would change, and change nothing.")] = False,
    force: Annotated[bool, typer.Option("--force", help="Go on even if that archives much of the catalog.")] = False,
    root: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where relative paths start. Default: the manifest's folder.")
    ] = None,
    encoding: Annotated[str | None, typer.Option(help="The manifest's encoding, if it cannot be told.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Add, update and replace the works that a manifest lists, and archive those that it no longer lists."""
    from copyhound.operations.sync import Sync
    from rights.accounts.owners import Owners

    entries, counts = manifest_in(manifest, encoding), Counter[str]()
    with open_backends() as backends:
        plan = Sync(backends, Owners(backends).find(owner), entries, root or manifest.parent)
        planned = plan.planned
        with progress("Syncing", len(planned)) as advance:
            for change in planned if dry_run else plan.apply(force):
                advance()
                counts[change.status] += 1
                name = f"{change.external_id or change.id} ({change.file})"
                if as_json:
                    emit(change.public())
                elif change.status not in ("unchanged", "refused"):
                    say(f"{change.status.capitalize()}: {name}. {change.note}".strip())
                if change.error:
                    complain(f"{name}: {change.error}")
                if change.warning:
                    note(f"Warning: {name}: {change.warning}")
        if dry_run:
            note(plan.preview().in_words())
        if dry_run and not force and plan.objection:
            note(f"Warning: {plan.objection}")
    totals = ", ".join(f"{count:,} {status}" for status, count in counts.most_common()) or "none"
    note(f"Works: {totals}." + (" This was a dry run, and nothing was changed." if dry_run else ""))
    raise typer.Exit(1 if counts["refused"] else 0)


def show(work_id: WorkId, as_json: JsonFlag = False) -> None:
    """Show a work with its versions and near twins."""
    from rights.catalog.works import DETAILS, Works

    with open_backends() as backends:
        works = Works(backends)
        work = works.get(work_id)
        record = works.described([work])[0]
        record["near_twins"] = sorted(works.near_twins([work.id])[work.id])
    if as_json:
        emit(record)
        return
    for name in ("id", *DETAILS, "archived_at", "near_twins"):
        if value := record[name]:
            say(f"{name.replace('_', ' ').capitalize()}: {'; '.join(value) if isinstance(value, list) else value}")
    columns = ("id", "file_name", "external_id", "width", "height", "registered_at", "replaced_at")
    table(record["versions"], columns)


def merge(
    work_ids: Annotated[list[str], typer.Argument(metavar="ID...", help="The first keeps its id and details.")],
    as_json: JsonFlag = False,
    dry_run: DryRun = False,
) -> None:
    """Make works versions of one work. Their licenses and findings follow, and every id keeps working."""
    from rights.catalog.versions import Versions
    from rights.catalog.works import Works

    if len(work_ids) < 2:
        raise InputRefused("Name at least two works to merge.")
    with open_backends() as backends:
        owner_id = Works(backends).file(work_ids[0]).owner_id
        work = unless_dry_run(dry_run, backends, owner_id, lambda: Versions(backends).merge(work_ids), as_json)
        _report(backends, work, as_json, "Merged into")


def split(
    file_ids: Annotated[list[str], typer.Argument(metavar="FILE_ID...", help="As `works show` lists them.")],
    as_json: JsonFlag = False,
    dry_run: DryRun = False,
) -> None:
    """Make some versions of a work a work of their own."""
    from rights.catalog.versions import Versions
    from rights.catalog.works import Works

    with open_backends() as backends:
        owner_id = Works(backends).file(file_ids[0]).owner_id
        work = unless_dry_run(dry_run, backends, owner_id, lambda: Versions(backends).split(file_ids), as_json)
        _report(backends, work, as_json, "Split off")
    note("A license that names a file of one of the two works no longer covers the other.")


def twins(
    owner: OwnerFilter = None,
    merge: Annotated[bool, typer.Option("--merge", help="Merge each pair into its older work.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Compare all pictures, and list the works that show the same one."""
    from copyhound.operations.twins import find_twins
    from rights.catalog.versions import Versions
    from rights.catalog.works import Works
    from rights.findings import Findings

    with open_backends() as backends:
        owner_id, versions, unread = owner_filter(backends, owner), Versions(backends), 0
        files = [file for file in Works(backends).all_files(owner_id) if file.kind == "picture"]
        with progress("Comparing", len(files)) as advance:
            for was_read in find_twins(backends, files):
                advance()
                unread += not was_read
        records = []
        for work, twin in versions.offers(owner_id):
            record = {"id": work.id, "title": work.title, "twin_id": twin.id, "twin_title": twin.title}
            records.append(record | {"merged": merge and versions.merge_offered(work.id, twin.id)})
        for changed in {file.owner_id for file in files} if merge else ():
            Findings(backends).rejudge(changed)
    columns = ("id", "title", "twin_id", "twin_title", *(["merged"] if merge else []))
    table(records, columns, as_json, empty="No two works show the same picture.")
    if records and not merge:
        note("Merge a pair with `copyhound works merge ID TWIN_ID`, or all of them with --merge.")
    if unread:
        complain(f"{unread:,} pictures could not be compared. `copyhound doctor` checks their files.")
        raise typer.Exit(1)


def mark(
    file_id: Annotated[str, typer.Argument(metavar="ID", help="The id of the version that the sides are measured in.")],
    part: Annotated[
        tuple[float, float, float, float],
        typer.Argument(metavar="LEFT TOP RIGHT BOTTOM", help="From 0 to 1. `0 0 1 1` is the whole picture again."),
    ],
    as_json: JsonFlag = False,
) -> None:
    """Mark the part of a picture that is your own. A copy then has to show it."""
    from copyhound.operations.own_parts import mark_own_part

    with open_backends() as backends:
        marked = mark_own_part(backends, file_id, part)
    for file in marked.skipped:
        note(f"Note: that part was not located in the version {file.id} ({file.file_name}), which stays as it was.")
    text = "A copy now has to show that part." if marked.file.own_part else "The whole picture counts."
    report(marked.public(), as_json, text)


def archive(work_id: WorkId, as_json: JsonFlag = False) -> None:
    """Stop new findings for a work, and keep its history, evidence and fees."""
    _set_archived(work_id, True, as_json)


def restore(work_id: WorkId, as_json: JsonFlag = False) -> None:
    """Watch an archived work again."""
    _set_archived(work_id, False, as_json)


def export_catalog(owner: str | None, output: Path | None, as_json: bool) -> None:
    from rights.catalog.export import catalog_csv, catalog_rows

    with open_backends() as backends:
        rows = list(catalog_rows(backends, owner_filter(backends, owner)))
    if as_json:
        table(rows, (), as_json)
    if output:
        with buffered_output_file(output) as file:
            file.write(catalog_csv(rows).encode("utf-8-sig"))
    elif not as_json:
        sys.stdout.write(catalog_csv(rows))
    note(f"Exported {len(rows):,} files of {len({row['work_id'] for row in rows}):,} works.")


def _set_archived(work_id: str, archived: bool, as_json: bool) -> None:
    from rights.catalog.archiving import set_archived
    from rights.catalog.works import Works

    with open_backends() as backends:
        set_archived(backends, Works(backends).get(work_id).owner_id, [work_id], archived)
        _report(backends, Works(backends).get(work_id), as_json, "Archived" if archived else "Restored")


def _report(backends: "Backends", work: "Work", as_json: bool, action: str) -> None:
    from rights.catalog.works import Works
    from rights.findings import Findings

    Findings(backends).rejudge(work.owner_id)
    report(Works(backends).described([work])[0], as_json, f"{action} “{work.title}” ({work.id}).")


COMMANDS = (sync, show, merge, split, twins, mark, archive, restore)
