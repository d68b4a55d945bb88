"""`copyhound works`."""

import sys
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from backends.errors import InputRefused
from copyhound.cli import bulk, catalog
from copyhound.cli.catalog import manifest_in
from copyhound.cli.hash_lists import export_hashes, import_hashes
from copyhound.cli.output import JsonFlag, OwnerFilter, OwnerOption, complain, emit, note, progress, report, table
from copyhound.cli.previews import DryRun, unless_dry_run
from copyhound.cli.session import open_backends
from copyhound.cli.waiting import wait_for

if TYPE_CHECKING:
    from backends.connections import Backends
    from copyhound.operations.file_previews import PlannedFile
    from copyhound.operations.works import Registration

PROGRESS_LINE_SECONDS = 30

app = typer.Typer(no_args_is_help=True, help="Registered pictures and videos.")


@app.command()
def add(
    paths: Annotated[
        list[str], typer.Argument(metavar="PATH...", help="Pictures, videos, folders of them, or s3://BUCKET/PREFIX.")
    ],
    owner: OwnerOption,
    manifest: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A CSV or XLSX table of titles and rights, by file.")
    ] = None,
    encoding: Annotated[str | None, typer.Option(help="The manifest's encoding, if it cannot be told.")] = None,
    collection: Annotated[str, typer.Option(help="A name for the set, which licenses can refer to.")] = "",
    wait: Annotated[bool, typer.Option("--wait", help="Also look for the works in earlier crawls, now.")] = False,
    as_json: JsonFlag = False,
    dry_run: DryRun = False,
) -> None:
    """Register works. They can be matched when this returns. Running it again goes on where it stopped."""
    from copyhound.operations.bulk import register_listing
    from copyhound.operations.file_previews import plan_listing
    from copyhound.operations.listing import Listing
    from rights.accounts.owners import Owners
    from rights.evidence.timestamps import Timestamps

    with Listing(paths, leaving_out=manifest) as files:
        entries = manifest_in(manifest, encoding) if manifest else None
        for entry in entries.unused(map(str, files)) if entries else ():
            note(f"Warning: {entry.place} of the manifest names {entry.file}, which is not among the files.")
        with open_backends() as backends:
            holder = Owners(backends).find(owner)
            if dry_run:
                _show_plan(backends, holder.id, plan_listing(backends, holder.id, files, entries, collection), as_json)
                raise typer.Exit
            registrations = register_listing(backends, holder, files, entries, collection)
            with closing(registrations):
                all_taken = show_registrations(registrations, len(files), as_json)
            if wait:
                wait_for(backends)
            else:
                Timestamps(backends).flush()
    raise typer.Exit(0 if all_taken else 1)


def _show_plan(backends: "Backends", owner_id: str, planned: Sequence["PlannedFile"], as_json: bool) -> None:
    from copyhound.operations.file_previews import preview_files

    table((each.public() for each in planned), ("file", "status", "changes", "error"), as_json)
    note(preview_files(backends, owner_id, planned).in_words())
    note("This was a dry run, and nothing was changed. New files were not decoded, so some may yet be refused.")


def files_to_register(paths: Sequence[Path], manifest: Path | None = None) -> list[Path]:
    from copyhound.operations.inputs import files_in

    files = [file for file in dict.fromkeys(files_in(paths)) if not manifest or file.resolve() != manifest.resolve()]
    if not files:
        raise InputRefused(f"There are no files in {', '.join(map(str, paths))}.")
    return files


def show_registrations(registrations: Iterable["Registration"], total: int, as_json: bool) -> bool:
    """Print the registrations as they arrive, and return whether no file was refused."""
    counts, grouped, log_progress = Counter[str](), 0, _progress_lines(total)
    with progress("Fingerprinting", total) as advance:
        for registration in registrations:
            advance()
            counts[registration.status] += 1
            log_progress(counts.total())
            grouped += registration.is_grouped
            if as_json:
                emit(registration.public())
            if registration.error:
                complain(f"{registration.file}: {registration.error}")
            if registration.warning:
                note(f"Warning: {registration.file}: {registration.warning}")
            if registration.note:
                note(f"Note: {registration.file}: {registration.note}")
    note("Works: " + (", ".join(f"{count:,} {status}" for status, count in counts.most_common()) or "none") + ".")
    if grouped:
        note(f"Grouped as versions of a work: {grouped:,}. `copyhound works split FILE_ID` takes one out again.")
    return not counts["refused"]


def _progress_lines(total: int) -> Callable[[int], None]:
    """Return a function that logs progress when stderr is not a terminal.

    The rate is measured since the last line, because a resumed run begins much faster.
    """
    last_at, last_done = time.monotonic(), 0

    def log(done: int) -> None:
        nonlocal last_at, last_done
        if (seconds := time.monotonic() - last_at) > PROGRESS_LINE_SECONDS and not sys.stderr.isatty():
            rate = (done - last_done) / seconds
            note(
                f"{done:,} of {total:,} files, {rate:,.1f} a second, about {(total - done) / rate / 60:,.0f} min left."
            )
            last_at, last_done = time.monotonic(), done

    return log


@app.command("list")
def list_works(
    owner: OwnerFilter = None,
    search: Annotated[
        str, typer.Option(help="An id, or words in a title, caption, keyword, path or other detail.")
    ] = "",
    as_json: JsonFlag = False,
    archived: Annotated[bool | None, typer.Option("--archived/--watched", help="Only these. Default: both.")] = None,
) -> None:
    """List works, newest first."""
    from backends.database.statements import batches
    from rights.accounts.owners import Owners
    from rights.catalog.works import Works
    from rights.storage.paging import MAX_LIMIT, iterate_pages

    with open_backends() as backends:
        owner_id = Owners(backends).find(owner).id if owner else None
        names = {each.id: each.name for each in Owners(backends).all()}
        works = iterate_pages(lambda cursor: Works(backends).page(owner_id, cursor, MAX_LIMIT, search, archived))
        records = (
            record | {"owner": names.get(record["owner_id"]), "files": len(record["versions"])}
            for some in batches(works)
            for record in Works(backends).described(some)
        )
        columns = ["id", "title", "owner", "kind", "collection", "creator", "external_id", "files", "archived_at"]
        empty = "No works. `copyhound works add` registers some."
        if search or archived is not None:
            empty = f"No work fits {search!r}." if search else f"No work is {'archived' if archived else 'watched'}."
        table(records, columns, as_json, empty)


@app.command()
def remove(
    work_id: Annotated[str, typer.Argument(metavar="ID")],
    as_json: JsonFlag = False,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask, even at a terminal.")] = False,
    dry_run: DryRun = False,
) -> None:
    """Delete a work, with its versions, its findings and their evidence. `works archive` keeps them."""
    from dataclasses import asdict

    from copyhound.operations.works import remove_work
    from rights.catalog.archiving import delete_work, removal_impact
    from rights.catalog.works import Works

    with open_backends() as backends:
        losses = removal_impact(backends, work := Works(backends).get(work_id))
        if dry_run:
            note(f"“{work.title}”: {losses.in_words()}")
            unless_dry_run(dry_run, backends, work.owner_id, partial(delete_work, backends, work.id), as_json)
        if sys.stdin.isatty() and sys.stderr.isatty() and not yes:
            note(f"“{work.title}”: {losses.in_words()}")
            note(f"`copyhound works archive {work.id}` would stop new findings and keep all of it.")
            typer.confirm("Delete it?", abort=True, err=True)
        work = remove_work(backends, work_id)
    report(
        {"id": work.id, "title": work.title, "removed": True, "lost": asdict(losses)}, as_json, f"Removed {work.title}."
    )


@app.command()
def rebuild(owner: OwnerFilter = None, as_json: JsonFlag = False) -> None:
    """Make the signatures again from the stored originals, after Redis was emptied or an upgrade changed them."""
    from backends.formats import SIGNATURES_LOST_KEY
    from copyhound.operations.works import rebuild_signatures
    from rights.accounts.owners import Owners
    from rights.catalog.works import Works

    with open_backends() as backends:
        owner_id = Owners(backends).find(owner).id if owner else None
        works = list(Works(backends).all_files(owner_id))
        all_taken = show_registrations(rebuild_signatures(backends, works), len(works), as_json)
        if len(works) >= Works(backends).count_files():
            backends.redis.delete(SIGNATURES_LOST_KEY)
    raise typer.Exit(0 if all_taken else 1)


for command in catalog.COMMANDS:
    app.command()(command)
app.command()(bulk.bulk_edit)
app.command()(bulk.bulk_delete)
app.command("import")(import_hashes)
app.command("export")(export_hashes)
