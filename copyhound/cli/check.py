"""`copyhound check`."""

from typing import TYPE_CHECKING, Annotated

import typer

from backends.errors import InputRefused
from copyhound.cli.output import JsonFlag, OwnerFilter, emit, note, progress, table
from copyhound.cli.session import open_backends
from rights.texts import times_in_words

if TYPE_CHECKING:
    from copyhound.operations.checking import Check

app = typer.Typer()


@app.command()
def check(
    names: Annotated[list[str], typer.Argument(metavar="PATH|URL...", help="Pictures, videos, folders or their URLs.")],
    owner: OwnerFilter = None,
    method: Annotated[str | None, typer.Option(help="Search with this hash method. See `copyhound hash`.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Say which registered works are in these files. Nothing is recorded."""
    from copyhound.operations.checking import Checker, sources_in
    from rights.accounts.owners import Owners
    from rights.catalog.works import Works

    if not (sources := sources_in(names)):
        raise InputRefused(f"There are no files in {', '.join(names)}.")
    rows, refused, matched = [], 0, 0
    with open_backends() as backends, progress("Checking", len(sources)) as advance:
        owner_id = Owners(backends).find(owner).id if owner else None
        if not Works(backends).count(owner_id):
            note("No works are registered, so nothing can match. Start with `copyhound works add`.")
        for answer in Checker(backends, owner_id=owner_id).check_all(sources, method):
            advance()
            refused += bool(answer.error)
            matched += bool(answer.matches)
            if as_json:
                emit(answer.public())
            else:
                rows += _rows(answer)
    if not as_json:
        table(rows, ["file", "result", "work", "owner", "used", "details"])
        note(f"{matched:,} of {len(sources):,} files show a registered work.")
    raise typer.Exit(1 if refused else 0)


def _rows(answer: "Check") -> list[dict[str, object]]:
    rows: list[dict[str, object]] = []
    for found in (*answer.matches, *answer.possible):
        match = found.match
        times = times_in_words(each.model_dump() for each in match.times)
        rows.append(
            {
                "file": answer.file,
                "result": match.confidence,
                "work": found.work.title,
                "owner": found.owner,
                "used": f"{match.work_coverage:.0%}",
                "details": ["by hash alone"] if match.basis == "hash" else [*match.edits, *times],
            }
        )
    result = "no match" if answer.status == "ok" else answer.status.replace("_", " ")
    return rows or [{"file": answer.file, "result": result, "details": answer.error}]
