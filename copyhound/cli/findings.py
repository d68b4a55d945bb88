"""`copyhound findings`: list, review and export what was found."""

from collections.abc import Iterable
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, cast

import typer

from backends.errors import CopyhoundError
from copyhound.cli import evidence
from copyhound.cli import filters as options
from copyhound.cli.exports import CsvOption, write_findings
from copyhound.cli.output import JsonFlag, OwnerFilter, complain, emit, note, report, say, table
from copyhound.cli.previews import DryRun, unless_dry_run
from copyhound.cli.rechecks import WaitFlag, recheck_and_show
from copyhound.cli.records import StateChoice, VerdictChoice
from copyhound.cli.session import naming_file_errors, open_backends
from copyhound.cli.supplied import supply
from rights.texts import times_in_words

if TYPE_CHECKING:
    from rights.evidence.package import Audience
    from rights.findings import Finding, State

app = typer.Typer(help="List, review and export what was found.", no_args_is_help=True)

FindingId = Annotated[str, typer.Argument(metavar="ID", help="As `findings list` shows it.")]
_TABLE_ROWS = 200
_REMARKS = {
    "gone": "removed",
    "file_served": "removed, file still served",
    "blocked": "blocked",
    "placeholder": "placeholder",
}


@app.command("list")
def list_findings(
    owner: OwnerFilter = None,
    verdicts: options.Verdicts = None,
    states: options.States = None,
    confidence: options.Confidence = None,
    present: options.Present = None,
    site: options.Site = None,
    work: options.WorkId = None,
    by: Annotated[Literal["site", "work"] | None, typer.Option(help="Count them, largest group first.")] = None,
    limit: Annotated[int | None, typer.Option(min=1, help=f"Default: {_TABLE_ROWS}, or all with --json.")] = None,
    as_json: JsonFlag = False,
    since: options.Day = None,
    until: options.Day = None,
    crawl: options.CrawlId = None,
    license: options.LicenseId = None,
    collection: options.Collection = None,
    search: options.Search = "",
    order: Annotated[
        Literal["date", "oldest", "score", "site"], typer.Option(help="Newest, oldest or best match first, or by site.")
    ] = "date",
    csv: CsvOption = None,
) -> None:
    """List findings, by default newest first."""
    given = dict(locals())
    from rights.catalog.works import Works
    from rights.findings import Findings
    from rights.storage.paging import MAX_LIMIT, iterate_pages

    limit = limit or (None if as_json or csv else _TABLE_ROWS)
    with open_backends() as backends:
        findings = Findings(backends)
        filters = options.filters_from(backends, given)
        if csv and by:
            raise typer.BadParameter("For counts as CSV, use `copyhound reports --csv`.")
        if csv:
            write_findings(backends, islice(findings.all(filters, order), limit), csv)
            return
        if by:
            groups = list(islice(iterate_pages(lambda cursor: findings.groups(by, filters, cursor, MAX_LIMIT)), limit))
            titles = {found.id: found.title for found in Works(backends).get_many(one.key for one in groups).values()}
            records = [
                ({"site": group.key} if by == "site" else {"work_id": group.key, "title": titles.get(group.key)})
                | {"count": group.count}
                | {verdict.value: group.verdicts.get(verdict, 0) for verdict in VerdictChoice}
                for group in groups
            ]
            table(records, list(records[0]) if records else (), as_json, "No findings.")
            return
        show_findings(islice(findings.all(filters, order), limit), as_json)
        if limit and not as_json and (total := findings.totals(filters).count) > limit:
            note(f"These are the first {limit:,} of {total:,}. Narrow the list, or raise --limit.")


def show_findings(findings: Iterable["Finding"], as_json: bool) -> None:
    def shown(finding: "Finding") -> dict[str, Any]:
        remark = "" if as_json else _REMARKS.get(finding.availability, finding.standing)
        return finding.public() | ({"state": f"{finding.state} ({remark})"} if remark else {})

    table(map(shown, findings), ("id", "verdict", "state", "title", "page_url"), as_json, "No findings.")


@app.command()
def show(finding_id: FindingId, as_json: JsonFlag = False) -> None:
    """One finding, with its addresses, copies, captures and history."""
    from rights.findings import Findings

    with open_backends() as backends:
        finding = Findings(backends).get(finding_id)
    record = finding.detailed()
    if as_json:
        emit(record)
        return
    for name, value in (finding.public() | {"times": times_in_words(finding.match.get("times", ()))}).items():
        if value and name != "address_count" and (name, value) != ("provenance", "live"):
            say(f"{name.replace('_', ' ').capitalize():<14}{', '.join(value) if isinstance(value, list) else value}")
    if finding.addresses:
        say("")
        table(record["addresses"], ("role", "verdict", "last_seen", "removed_at", "page_url"))
    say("")
    table(record["evidence"], ("captured_at", "verdict", "image_url"))
    say("")
    table(record["history"], ("at", "text", "by", "note"))


@app.command()
def review(
    finding_ids: Annotated[list[str], typer.Argument(metavar="ID...", help="As `findings list` shows them.")],
    state: Annotated[StateChoice | None, typer.Option(help="Confirming a possible match lets it infringe.")] = None,
    text: Annotated[str, typer.Option("--note", help="Kept in the history, and shown in exports.")] = "",
    as_json: JsonFlag = False,
) -> None:
    """Set the review state of findings, add a note, or both."""
    from rights.accounts.credentials import OPERATOR_NAME
    from rights.findings import Findings

    if not (state or text.strip()):
        raise typer.BadParameter("Give --state, --note or both.")
    reviewed, new_state = [], cast("State | None", state and state.value)
    with open_backends() as backends:
        findings = Findings(backends)
        for finding_id in finding_ids:
            try:
                reviewed.append(findings.review(finding_id, new_state, text, by=OPERATOR_NAME))
            except CopyhoundError as error:
                complain(str(error))
    if reviewed:
        show_findings(reviewed, as_json)
    raise typer.Exit(0 if len(reviewed) == len(finding_ids) else 1)


@app.command()
def reject(
    finding_id: FindingId,
    text: Annotated[str, typer.Option("--note", help="Kept in the history.")] = "",
    as_json: JsonFlag = False,
) -> None:
    """Say "not my picture": it and near-identical files are never raised for this work again."""
    from copyhound.operations.rejecting import reject_picture
    from rights.accounts.credentials import OPERATOR_NAME

    with open_backends() as backends:
        settled = reject_picture(backends, finding_id, OPERATOR_NAME, text)
    lines = [
        f"{each.id} is dismissed." if each.is_rejected else f"{each.id} stays, for another copy: {each.image_url}"
        for each in settled.findings
    ]
    undo = f"To undo this, run `copyhound findings unreject {settled.rejection.id}`."
    report(settled.public(), as_json, "\n".join([*lines, undo]))


@app.command()
def rejected(work_id: Annotated[str, typer.Argument(metavar="WORK_ID")], as_json: JsonFlag = False) -> None:
    """List the pictures that were said not to be a work."""
    from rights.catalog.rejections import Rejections
    from rights.catalog.works import Works

    with open_backends() as backends:
        records = [each.public() for each in Rejections(backends).of_work(Works(backends).get(work_id).id)]
    table(records, ("id", "created_at", "by", "image_url"), as_json, "No picture was rejected for this work.")


@app.command()
def unreject(
    rejection_id: Annotated[str, typer.Argument(metavar="ID", help="As `findings rejected` shows it.")],
    as_json: JsonFlag = False,
) -> None:
    """Take back "not my picture", and reopen the findings that it dismissed."""
    from copyhound.operations.rejecting import undo_rejection
    from rights.accounts.credentials import OPERATOR_NAME

    with open_backends() as backends:
        settled = undo_rejection(backends, rejection_id, OPERATOR_NAME)
    report(settled.public(), as_json, f"The picture can be raised again. Findings restored: {len(settled.findings):,}.")


@app.command()
def undo(finding_id: FindingId, as_json: JsonFlag = False) -> None:
    """Take back a finding's latest review, with what that did to its verdict."""
    from rights.accounts.credentials import OPERATOR_NAME
    from rights.findings import Findings

    with open_backends() as backends:
        finding = Findings(backends).undo_review(finding_id, OPERATOR_NAME)
    show_findings([finding], as_json)


@app.command()
def allow(
    finding_id: FindingId,
    all_works: Annotated[bool, typer.Option("--all-works", help="Allow all the owner's works there.")] = False,
    as_json: JsonFlag = False,
    dry_run: DryRun = False,
) -> None:
    """Allow this site to use the work, by making a license."""
    from rights.findings import Findings
    from rights.licenses.granting import allow_site, allowance_for

    with open_backends() as backends:
        findings = Findings(backends)
        found = findings.get(finding_id)
        _, stored = allowance_for(backends, found, all_works)
        license = unless_dry_run(
            dry_run, backends, found.owner_id, lambda: allow_site(backends, found, all_works), as_json
        )
        finding = findings.get(finding_id)
    text = f"{finding.reason}. The site was allowed already."
    if not stored or stored.ended_on:
        undoing = f"end {license.id} --on {stored.ended_on}" if stored else f"remove {license.id}"
        text = f"{finding.reason}. To undo this, run `copyhound licenses {undoing}`."
    report(finding.public(), as_json, text)


@app.command()
def notice(
    finding_id: FindingId,
    kind: Annotated[
        Literal["dmca", "dsa", "offer", "credit"],
        typer.Option(help="A takedown notice, a license offer, or a request for a missing credit."),
    ] = "dmca",
    as_json: JsonFlag = False,
) -> None:
    """Print a draft for a person to review, sign and send. `cases notice` covers a whole site."""
    from rights.accounts.owners import Owners
    from rights.catalog.works import Works
    from rights.findings import Findings
    from rights.notices import draft, kind_for

    with open_backends() as backends:
        finding = Findings(backends).get(finding_id)
        text = draft(kind, finding, Works(backends).get(finding.work_id), Owners(backends).get(finding.owner_id))
    report({"id": finding.id, "kind": kind_for(kind, finding), "text": text}, as_json, text)


@app.command()
def recheck(finding_id: FindingId, wait: WaitFlag = True, as_json: JsonFlag = False) -> None:
    """Fetch the finding's pages and files again, to see whether the copy is still up."""
    from rights.findings import Findings

    with open_backends() as backends:
        finding = Findings(backends).get(finding_id)
        recheck_and_show(backends, finding.id, [finding], wait, as_json)


@app.command()
def export(
    finding_id: FindingId,
    output: evidence.OutputOption = Path("."),
    as_json: JsonFlag = False,
    other_side: evidence.OtherSideFlag = False,
    wayback: evidence.WaybackFlag = False,
) -> None:
    """Write the evidence as one ZIP: captures, the original, timestamps, reports, a WACZ and a SHA-256 manifest."""
    from rights.evidence.export import finding_report, write_export
    from rights.findings import Findings

    audience: Audience = "other_side" if other_side else "lawyer"
    with open_backends() as backends:
        finding = Findings(backends).get(finding_id)
        if wayback:
            [finding] = evidence.ask_wayback(backends, [finding])
        write_zip = partial(write_export, backends, finding, audience=audience)
        make_pdf = partial(finding_report, backends, finding, audience)
        evidence.export_to(backends, output, finding.id, write_zip, make_pdf, as_json)


@app.command("wayback")
def ask_the_archive(finding_id: FindingId, as_json: JsonFlag = False) -> None:
    """Ask the Wayback Machine since when it has seen the finding's files."""
    from rights.findings import Findings

    with open_backends() as backends:
        evidence.show_archive_dates(evidence.ask_wayback(backends, [Findings(backends).get(finding_id)]), as_json)


@app.command()
def verify(
    file: Annotated[Path, typer.Argument(help="A ZIP that `findings export` or `cases export` wrote.")],
    as_json: JsonFlag = False,
    ca: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The authority's root certificate. Implies --require-trusted.")
    ] = None,
    require_trusted: Annotated[
        bool, typer.Option("--require-trusted", help="Fail unless trusted timestamps cover all of it.")
    ] = False,
) -> None:
    """Check that no file of an export has changed, and check its timestamps."""
    from backends.settings import load_settings
    from rights.evidence.verification import verify_export

    with naming_file_errors(file), file.open("rb") as source:
        result = verify_export(source, ca or load_settings().timestamp_ca)
    report({"file": str(file)} | result.public(), as_json, evidence.verification_in_words(result))
    raise typer.Exit(1 if result.faults or ((ca or require_trusted) and not result.is_trusted) else 0)


app.command()(supply)
