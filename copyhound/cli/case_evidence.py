"""`copyhound cases export`, `recheck` and `wayback`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from copyhound.cli.evidence import OtherSideFlag, OutputOption, WaybackFlag, ask_wayback, export_to, show_archive_dates
from copyhound.cli.output import JsonFlag, note
from copyhound.cli.rechecks import WaitFlag, recheck_and_show
from copyhound.cli.session import open_backends

if TYPE_CHECKING:
    from rights.evidence.package import Audience

app = typer.Typer()

CaseId = Annotated[str, typer.Argument(metavar="ID", help="As `cases list` shows it.")]


@app.command()
def export(
    case_id: CaseId,
    output: OutputOption = Path("."),
    other_side: OtherSideFlag = False,
    wayback: WaybackFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Write the case's evidence as one ZIP, with a PDF report, a WACZ and the timestamps."""
    from rights.cases.store import Cases
    from rights.evidence.case_export import case_report, exported_findings, write_case_export

    audience: Audience = "other_side" if other_side else "lawyer"
    with open_backends() as backends:
        case = Cases(backends).get(case_id)
        if wayback:
            ask_wayback(backends, exported_findings(backends, case, audience))
        write_zip = partial(write_case_export, backends, case, audience=audience)
        export_to(backends, output, case.id, write_zip, partial(case_report, backends, case, audience), as_json)


@app.command()
def recheck(case_id: CaseId, wait: WaitFlag = True, as_json: JsonFlag = False) -> None:
    """Fetch the case's pages and files again, to see which copies are still up."""
    from rights.cases.store import Cases

    with open_backends() as backends:
        cases = Cases(backends)
        case = cases.get(case_id)
        recheck_and_show(backends, case.id, list(cases.findings(case.id)), wait, as_json)
        if wait:
            note(f"The case's state is now: {cases.get(case.id).state.replace('_', ' ')}.")


@app.command("wayback")
def ask_the_archive(case_id: CaseId, as_json: JsonFlag = False) -> None:
    """Ask the Wayback Machine since when it has seen each of the case's files."""
    from rights.cases.store import Cases
    from rights.evidence.case_export import exported_findings

    with open_backends() as backends:
        findings = exported_findings(backends, Cases(backends).get(case_id), "lawyer")
        show_archive_dates(ask_wayback(backends, findings), as_json)
