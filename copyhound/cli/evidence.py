"""What the evidence commands of findings and of cases share."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO, TYPE_CHECKING, Annotated

import typer

from copyhound.cli.output import note, report, table
from copyhound.cli.records import buffered_output_file

if TYPE_CHECKING:
    from backends.connections import Backends
    from rights.evidence.verification import Verification
    from rights.findings import Finding

OutputOption = Annotated[
    Path, typer.Option("--output", "-o", help="A file, or a folder to put ID.zip in. A .pdf gets the report alone.")
]
OtherSideFlag = Annotated[
    bool, typer.Option("--other-side", help="Leave out private notes, licenses and the full-size original.")
]
WaybackFlag = Annotated[bool, typer.Option("--wayback", help="First ask the Wayback Machine how old each file is.")]
_LISTED_LINES = 10


def export_to(
    backends: "Backends",
    output: Path,
    subject_id: str,
    write_zip: Callable[[IO[bytes]], str],
    make_pdf: Callable[[], bytes],
    as_json: bool,
) -> None:
    from rights.evidence.timestamps import Timestamps

    path = output / f"{subject_id}.zip" if output.is_dir() else output
    record, text = {"id": subject_id, "file": str(path)}, f"Wrote {path}."
    with buffered_output_file(path) as file:
        if path.suffix.lower() == ".pdf":
            file.write(make_pdf())
        else:
            record["manifest_sha256"] = write_zip(file)
            text += f" Open report.pdf inside it.\nManifest SHA-256: {record['manifest_sha256']}"
    timestamps = Timestamps(backends)
    if timestamps.is_configured and (reason := timestamps.outage()):
        note(f"Warning: timestamps are missing, because the authority gave none. {reason} Export again later.")
    report(record, as_json, text)


def ask_wayback(backends: "Backends", findings: Sequence["Finding"]) -> list["Finding"]:
    """Look the findings' files up, and return the findings with the answers."""
    from rights.evidence.wayback import look_up_archive_dates
    from rights.findings import Findings

    if left := look_up_archive_dates(backends, findings):
        note(f"Files that are not looked up yet: {left:,}. Run the command again for the next ones.")
    return Findings(backends).get_many(finding.id for finding in findings)


def show_archive_dates(findings: Sequence["Finding"], as_json: bool) -> None:
    records = {answer.url: answer.public() for finding in findings for answer in finding.dated_files}
    empty = "No copy has a file that an archive could hold."
    table(records.values(), ("archived_at", "is_same_file", "url"), as_json, empty)


def verification_in_words(result: "Verification") -> str:
    if result.faults:
        return "\n".join(["This export has been altered or damaged:", *result.faults])
    lines = [f"All {result.files} files of {result.finding_id or result.case_id} are intact."]
    if result.is_trusted:
        times = sorted(check.stamped_at for check in result.timestamps)
        authorities = ", ".join(sorted({check.authority for check in result.timestamps}))
        lines.append(f"Trusted: {len(times):,} timestamps by {authorities}, from {times[0]} to {times[-1]}.")
    else:
        lines += ["Not trusted: a stranger has only the sender's word for it.", *_first_of(result.doubts)]
        if not all(check.trusted for check in result.timestamps):
            lines.append("Get the authority's root certificate from the authority, and give it with --ca.")
    return "\n".join([*lines, *_first_of(result.remarks), f"Manifest SHA-256: {result.manifest_sha256}"])


def _first_of(lines: Sequence[str]) -> list[str]:
    more = [f"  And {len(lines) - _LISTED_LINES:,} more."] if len(lines) > _LISTED_LINES else []
    return [*(f"  {line}." for line in lines[:_LISTED_LINES]), *more]
