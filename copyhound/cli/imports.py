"""`copyhound imports`: register the pictures of an owner's own site, after a look at them, and undo that."""

from typing import TYPE_CHECKING, Annotated

import typer

from copyhound.cli.bulk import YesFlag, discard_after_asking
from copyhound.cli.output import JsonFlag, OwnerFilter, OwnerOption, emit, note, say, table
from copyhound.cli.previews import DryRun
from copyhound.cli.records import owner_filter
from copyhound.cli.session import open_backends
from copyhound.cli.waiting import fail_if_nothing_was_read, wait_for

if TYPE_CHECKING:
    from backends.connections import Backends

app = typer.Typer(help="Register the pictures of an owner's own site, and undo that.", no_args_is_help=True)

ImportId = Annotated[str, typer.Argument(metavar="ID", help="As `imports list` shows it.")]
Pictures = Annotated[list[str] | None, typer.Option(metavar="PICTURE", help="An id from `imports show`. Repeatable.")]


@app.command()
def start(
    urls: Annotated[list[str], typer.Argument(metavar="URL...", help="Pages of the owner's own site.")],
    owner: OwnerOption,
    whole_site: Annotated[
        bool, typer.Option("--whole-site", help="Also follow links that leave a URL's path.")
    ] = False,
    register: Annotated[bool, typer.Option("--register", help="Register what is found, with no preview.")] = False,
    max_pages: Annotated[int | None, typer.Option(min=1, metavar="N", help="Default: 10,000.")] = None,
    render: Annotated[bool, typer.Option("--render", help="Run each page in headless Chromium.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Read a site, and list the pictures that `imports accept` would register."""
    from copyhound.cli.crawl import start_crawl
    from copyhound.imports.control import import_of
    from crawler.control.crawls import Crawls, CrawlSpec
    from rights.accounts.owners import Owners

    with open_backends() as backends:
        options = {"max_pages": max_pages, "render": render, "keep_to_path": not whole_site, "preview": not register}
        spec = CrawlSpec.of(seeds=urls, purpose="portfolio", owner_id=Owners(backends).find(owner).id, **options)
        import_id = import_of(backends, start_crawl(backends, spec)).id
        note(f"Started import {import_id}.")
        wait_for(backends, import_id)
        crawl = Crawls(backends).describe(import_id)
        for warning in crawl["warnings"]:
            note(f"Warning: {warning}")
        if outside := crawl["pages"].get("off_path"):
            note(f"Links that leave the path, and were not followed: {outside:,}. --whole-site follows them.")
        _show(backends, import_id, as_json)
        fail_if_nothing_was_read(backends, import_id)


@app.command("list")
def list_imports(owner: OwnerFilter = None, as_json: JsonFlag = False) -> None:
    """List imports, newest first."""
    from copyhound.imports.control import described
    from rights.catalog.imports import Imports

    with open_backends() as backends:
        records = [described(backends, each) for each in Imports(backends).for_owner(owner_filter(backends, owner))]
    rows = records if as_json else (record | record["pictures"] for record in records)
    empty = "No imports. Start one with `copyhound imports start URL --owner NAME`."
    table(rows, ("id", "start_url", "started_at", "state", "found", "added"), as_json, empty)


@app.command()
def show(import_id: ImportId, as_json: JsonFlag = False) -> None:
    """Show the pictures that an import found, and what became of each."""
    with open_backends() as backends:
        _show(backends, import_id, as_json)


@app.command()
def accept(
    import_id: ImportId, leave_out: Pictures = None, include: Pictures = None, as_json: JsonFlag = False
) -> None:
    """Register the pictures of a preview, and wait until that is done."""
    from copyhound.imports import control
    from crawler.control.crawls import Crawls
    from rights.catalog.imports import Imports

    with open_backends() as backends:
        found = control.get_import(backends, import_id)
        control.choose(backends, found, include or (), wanted=True)
        control.choose(backends, found, leave_out or (), wanted=False)
        if control.accept(backends, found):
            crawl_id = import_id if Crawls(backends).find(import_id) else None
            wait_for(backends, crawl_id, until=lambda: not Imports(backends).counts(found).get("queued"))
        _show(backends, import_id, as_json)


@app.command()
def undo(import_id: ImportId, dry_run: DryRun = False, yes: YesFlag = False, as_json: JsonFlag = False) -> None:
    """Stop an import, and delete the works that it added. One that has findings or licenses is archived."""
    from copyhound.imports import control

    with open_backends() as backends:
        found = control.get_import(backends, import_id)
        discard_after_asking(lambda is_dry: control.undo(backends, found, is_dry), dry_run, yes, as_json)


def _show(backends: "Backends", import_id: str, as_json: bool) -> None:
    from copyhound.imports import control
    from rights.catalog.imports import Imports

    found = control.get_import(backends, import_id)
    record = control.described(backends, found)
    pictures = control.described_pictures(backends, found, Imports(backends).picture_ids(found))
    if as_json:
        emit(record | {"items": pictures})
        return
    rows = (each | {"url": each["files"][0]["url"], "sizes": len(each["files"])} for each in pictures)
    table(rows, ("id", "status", "title", "sizes", "url", "work_id", "detail"))
    counts = ", ".join(f"{count:,} {status.replace('_', ' ')}" for status, count in record["pictures"].items() if count)
    say(f"Import {import_id} ({record['state']}). Pictures: {counts or 'none'}.")
    if record["state"] == "preview":
        note(f"`copyhound imports accept {import_id}` registers those that were found. See its --leave-out.")
