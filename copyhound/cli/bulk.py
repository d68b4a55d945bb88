"""`copyhound works bulk-edit` and `bulk-delete`."""

import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated

import typer

from backends.errors import InputRefused, NotFound
from copyhound.cli.output import JsonFlag, OwnerFilter, note, report
from copyhound.cli.previews import DryRun
from copyhound.cli.records import owner_filter
from copyhound.cli.session import open_backends

if TYPE_CHECKING:
    from backends.connections import Backends
    from copyhound.operations.bulk_changes import DiscardResult
    from rights.catalog.works import Work

WorkIds = Annotated[list[str] | None, typer.Argument(metavar="[ID...]", show_default=False)]
Search = Annotated[str, typer.Option(help="In place of ids: the works that `works list` shows for it. Needs --owner.")]
Detail = Annotated[str | None, typer.Option(metavar="TEXT", help="An empty text clears it.")]
Keywords = Annotated[list[str] | None, typer.Option(metavar="WORD", help="Repeatable.")]
YesFlag = Annotated[bool, typer.Option("--yes", "-y", help="Do not ask, even at a terminal.")]


def bulk_edit(
    work_ids: WorkIds = None,
    owner: OwnerFilter = None,
    search: Search = "",
    collection: Detail = None,
    creator: Detail = None,
    credit: Detail = None,
    notice: Detail = None,
    license_url: Detail = None,
    add_keyword: Keywords = None,
    remove_keyword: Keywords = None,
    dry_run: DryRun = False,
    as_json: JsonFlag = False,
) -> None:
    """Change the details of many works. Verdicts follow at once."""
    from copyhound.operations.bulk_changes import WorkEdit, edit_works

    given = {
        "collection": collection,
        "creator": creator,
        "credit": credit,
        "notice": notice,
        "license_url": license_url,
    }
    edit = WorkEdit(
        {name: text for name, text in given.items() if text is not None}, add_keyword or (), remove_keyword or ()
    )
    with open_backends() as backends:
        works = _selected(backends, work_ids, owner, search)
        changed, verdicts = edit_works(backends, works, edit, dry_run)
    text = f"{'Would change' if dry_run else 'Changed'} {changed:,} of {len(works):,} works."
    record = {"changed": changed} | (verdicts.public() if verdicts else {})
    report(record, as_json, f"{text}\n{verdicts.in_words()}" if verdicts else text)


def bulk_delete(
    work_ids: WorkIds = None,
    owner: OwnerFilter = None,
    search: Search = "",
    dry_run: DryRun = False,
    yes: YesFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Delete many works. One that has findings, or that a license names, is archived instead."""
    from copyhound.operations.bulk_changes import discard_works

    with open_backends() as backends:
        works = _selected(backends, work_ids, owner, search)
        discard_after_asking(lambda is_dry: discard_works(backends, works, is_dry), dry_run, yes, as_json)


def discard_after_asking(discard: Callable[[bool], "DiscardResult"], dry_run: bool, yes: bool, as_json: bool) -> None:
    """Run a bulk deletion, after a preview and a prompt at a terminal. `discard` takes whether to make a dry run."""

    def in_words(result: "DiscardResult") -> str:
        flips = result.verdicts.in_words() if result.verdicts and result.verdicts.count else ""
        return f"{result.in_words()}\n{flips}".strip()

    if sys.stdin.isatty() and sys.stderr.isatty() and not (yes or dry_run):
        note(in_words(discard(True)))
        typer.confirm("Go on?", abort=True, err=True)
    result = discard(dry_run)
    report(result.public(), as_json, in_words(result))
    if dry_run:
        note("This was a dry run, and nothing was changed.")


def _selected(backends: "Backends", work_ids: list[str] | None, owner: str | None, search: str) -> list["Work"]:
    from backends.texts import name_key
    from copyhound.operations.bulk_changes import works_named
    from rights.catalog.works import Works
    from rights.storage.paging import MAX_LIMIT, iterate_pages

    owner_id = owner_filter(backends, owner)
    if work_ids and not search:
        return works_named(backends, work_ids, owner_id)
    if work_ids or not (owner_id and name_key(search)):  # A search without a word would fit every work.
        raise InputRefused("Name the works either by their ids, or with --search and --owner.")
    if not (found := list(iterate_pages(lambda cursor: Works(backends).page(owner_id, cursor, MAX_LIMIT, search)))):
        raise NotFound(f"No work fits {search[:80]!r}.")
    return found
