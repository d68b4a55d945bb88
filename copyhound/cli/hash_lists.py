"""`copyhound works import` and `copyhound works export`."""

import sys
from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from copyhound.cli.catalog import export_catalog
from copyhound.cli.output import JsonFlag, OwnerFilter, OwnerOption, complain, emit, note, progress, report
from copyhound.cli.previews import DryRun
from copyhound.cli.records import buffered_output_file
from copyhound.cli.session import naming_file_errors, open_backends


def import_hashes(
    file: Annotated[Path, typer.Argument(help="CSV, XLSX, JSON lines, or a hash and its label on each line.")],
    owner: OwnerOption,
    method: Annotated[str, typer.Option(help="What made the hashes, where the list does not say.")] = "",
    collection: Annotated[str, typer.Option(help="A name for the set, which licenses can refer to.")] = "",
    encoding: Annotated[str | None, typer.Option(help="The list's encoding, if it cannot be told.")] = None,
    as_json: JsonFlag = False,
    dry_run: DryRun = False,
) -> None:
    """Register works known only by their hashes. Their matches are never more than possible."""
    from copyhound.operations.hash_lists import import_hash_list, preview_hash_list, read_hash_list, weak_methods
    from rights.accounts.owners import Owners
    from rights.tables.reader import MAX_BYTES

    with naming_file_errors(file), file.open("rb") as source:
        listed = read_hash_list(source.read(MAX_BYTES + 1), file.name, method, encoding)
    if dry_run:
        with open_backends() as backends:
            found = preview_hash_list(backends, Owners(backends).find(owner).id, listed, collection)
        report(found.public(), as_json, found.in_words())
        return
    counts: Counter[str] = Counter()
    with open_backends() as backends, progress("Importing", len(listed.entries)) as advance:
        for imported in import_hash_list(backends, Owners(backends).find(owner).id, listed, collection):
            advance()
            counts[imported.status] += 1
            if as_json:
                emit(imported.public())
        for warning in (*listed.warnings, *weak_methods(backends, listed)):
            note(f"Warning: {warning}")
    note("Works: " + (", ".join(f"{count:,} {status}" for status, count in counts.most_common()) or "none") + ".")


def export_hashes(
    owner: OwnerFilter = None,
    method: Annotated[
        str, typer.Option(help="Only this method. Otherwise pictures get pdq, and imported hashes stay as they are.")
    ] = "",
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Write the CSV to this file.")] = None,
    as_json: JsonFlag = False,
    catalog: Annotated[bool, typer.Option("--catalog", help="Ids and details instead, as a manifest.")] = False,
) -> None:
    """Print the works' hashes as CSV, for a partner to import, or with --catalog their details. No pixels leave."""
    if catalog:
        return export_catalog(owner, output, as_json)
    from copyhound.operations.hash_lists import as_csv, export_hash_list
    from rights.accounts.owners import Owners
    from rights.catalog.works import Works

    exported = []
    with open_backends() as backends:
        works = list(Works(backends).all_files(Owners(backends).find(owner).id if owner else None))
        with progress("Hashing", len(works)) as advance:
            for each in export_hash_list(backends, works, method):
                advance()
                exported.append(each)
                if each.error:
                    complain(f"{each.work.title}: {each.error}")
                if as_json:
                    emit(each.public())
    if output:
        with buffered_output_file(output) as file:
            # Without the mark, Excel reads it in the local code page.
            file.write(as_csv(exported).encode("utf-8-sig"))
    elif not as_json:
        sys.stdout.write(as_csv(exported))
    failed = sum(bool(each.error) for each in exported)
    note(f"Exported {len(exported) - failed:,} of {len(works):,} works.")
    raise typer.Exit(1 if failed else 0)
