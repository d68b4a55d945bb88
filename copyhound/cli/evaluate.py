"""`copyhound evaluate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from backends.errors import InputRefused
from copyhound.cli.output import JsonFlag, complain, note, progress, table
from copyhound.cli.records import buffered_output_file

if TYPE_CHECKING:
    from matcher.evaluation.scoring import Score


app = typer.Typer()


@app.command()
def evaluate(
    folder: Annotated[Path, typer.Argument(metavar="PHOTO_DIR", help="Pictures that are not copies of one another.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The HTML report.")] = Path("evaluation.html"),
    method: Annotated[
        list[str] | None, typer.Option(help="Only this one: default, or a method of `copyhound hash`. Repeatable.")
    ] = None,
    suite: Annotated[
        list[str] | None, typer.Option(help="Only these attacks: web, elmar, varna, stirmark or maharana. Repeatable.")
    ] = None,
    sample: Annotated[int, typer.Option(min=1, help="How many works are attacked.")] = 24,
    pictures: Annotated[int, typer.Option(min=2, help="The most files to read, spread over the folder.")] = 1000,
    as_json: JsonFlag = False,
) -> None:
    """Measure every method and the default matcher on your own pictures, and write a report. Nothing is registered."""
    from backends.settings import load_settings
    from copyhound.operations.evaluating import FolderRun
    from copyhound.operations.inputs import files_in
    from matcher.evaluation.contestants import methods_named
    from matcher.evaluation.report import render_report
    from matcher.evaluation.scoring import score
    from matcher.evaluation.trial import Trial, evenly_spaced_indices, suites_named

    settings, methods, suites = load_settings(), methods_named(method or []), suites_named(suite or [])
    if not folder.is_dir():
        raise InputRefused(f"{folder} is not a folder. Name one that holds pictures.")
    output = output / "evaluation.html" if output.is_dir() else output
    if not output.parent.is_dir():
        raise InputRefused(f"There is no folder {output.parent} to write the report in.")
    files = [str(file.relative_to(folder)) for file in files_in([folder]) if file.resolve() != output.resolve()]
    if len(files) > pictures:
        note(f"Reading {pictures:,} of the {len(files):,} files. --pictures changes that.")
    run = FolderRun(folder, settings.cores, progress, complain)
    hashed = run.hash_all([files[number] for number in evenly_spaced_indices(len(files), pictures)], methods)
    trial = Trial(hashed, methods, suites, settings.hash_false_alarm)
    scores = score(trial, run.search_all(trial, sample))
    with buffered_output_file(output) as file:
        file.write(render_report(trial, scores, run.refused | run.repeated))
    columns = ["method", "recall", "false_matches", "wrong_works", "search_ms"]
    table((each.public() if as_json else _row(each) for each in scores), columns, as_json)
    note(f"Wrote {output}.")
    raise typer.Exit(1 if run.refused else 0)


def _row(score: "Score") -> dict[str, str]:
    return {
        "method": score.method,
        "recall": f"{score.recall:.1%}",
        "false_matches": f"{score.false_matches:,} of {score.unrelated:,}",
        "wrong_works": f"{score.wrong_works:,} of {score.copies:,}",
        "search_ms": f"{score.search_ms:.1f}",
    }
