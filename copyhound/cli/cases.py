"""`copyhound cases`: each site's findings, from a decision to removal or payment."""

from collections.abc import Mapping
from datetime import date
from enum import StrEnum
from itertools import islice
from typing import Annotated, Any, Literal

import typer

from copyhound.cli import case_evidence, notices
from copyhound.cli.output import JsonFlag, OwnerFilter, emit, note, report, say, table
from copyhound.cli.session import open_backends
from copyhound.cli.settling import settle

app = typer.Typer(help="Each site's findings, from a decision to removal or payment.", no_args_is_help=True)
app.add_typer(notices.app)

CaseId = Annotated[str, typer.Argument(metavar="ID", help="As `cases list` shows it.")]
_TABLE_ROWS = 200


class StateChoice(StrEnum):
    new = "new"
    confirmed = "confirmed"
    notice_sent = "notice_sent"
    disputed = "disputed"
    offered = "offered"
    settled = "settled"
    closed = "closed"
    dismissed = "dismissed"


@app.command("list")
def list_cases(
    owner: OwnerFilter = None,
    states: Annotated[list[StateChoice] | None, typer.Option("--state", help="Repeatable.")] = None,
    search: Annotated[str, typer.Option("--search", "--site", help="A part of the site's or account's name.")] = "",
    limit: Annotated[int | None, typer.Option(min=1, help=f"Default: {_TABLE_ROWS}, or all with --json.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """List cases, with those that most deserve attention first."""
    from rights.accounts.owners import Owners
    from rights.cases.model import CASE_STATES
    from rights.cases.store import Cases

    limit, chosen = limit or (None if as_json else _TABLE_ROWS), [one for one in CASE_STATES if one in (states or ())]
    with open_backends() as backends:
        cases, owner_id = Cases(backends), Owners(backends).find(owner).id if owner else None
        records = (case.public() for case in islice(cases.all(owner_id, chosen, search), limit))
        columns = ("id", *([] if owner else ["owner"]), "site", "state", "works", "findings", "infringing", "remarks")
        table(records if as_json else map(_with_remarks, records), columns, as_json, "No cases.")
        if limit and not as_json:
            totals = cases.totals(owner_id, search)
            if (total := sum(totals[state] for state in chosen or CASE_STATES)) > limit:
                note(f"These are the first {limit:,} of {total:,}. Narrow the list, or raise --limit.")


@app.command()
def show(case_id: CaseId, as_json: JsonFlag = False) -> None:
    """One case, with its pictures and its timeline."""
    from copyhound.operations.cases import details_of

    with open_backends() as backends:
        record = details_of(backends, case_id)
    if as_json:
        emit(record)
        return
    facts = _with_remarks(record) | {"site": ", ".join(record["parties"])}
    for name in ("id", "owner", "site", "state", "remarks", "works", "findings", "infringing", "gone", "opened_at"):
        if facts[name]:
            say(f"{name.replace('_', ' ').capitalize():<12}{facts[name]}")
    say("")
    table(record["pictures"], ("id", "title", "confidence", "findings", "infringing", "unreviewed", "gone"))
    say("")
    table(record["timeline"], ("at", "text", "by", "note"))


@app.command()
def findings(
    case_id: CaseId,
    picture: Annotated[str | None, typer.Option(metavar="ID", help="Only this picture's.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """List a case's findings, picture by picture."""
    from copyhound.cli.findings import show_findings
    from rights.cases.store import Cases
    from rights.storage.paging import MAX_LIMIT, iterate_pages

    with open_backends() as backends:
        cases = Cases(backends)
        case = cases.get(case_id)
        show_findings(
            iterate_pages(lambda cursor: cases.findings_page(case.id, (), picture, cursor, MAX_LIMIT)), as_json
        )


@app.command()
def review(
    case_id: CaseId,
    state: Annotated[
        Literal["new", "confirmed", "dismissed", "notice_sent", "disputed", "closed", "resolved"] | None,
        typer.Option(help="It covers the findings too. `new` takes back what was decided."),
    ] = None,
    text: Annotated[str, typer.Option("--note", help="Kept in the timeline. The other side never sees it.")] = "",
    picture: Annotated[
        str | None, typer.Option(metavar="ID", help="Decide on this picture alone. A possible match needs that.")
    ] = None,
    due: Annotated[str | None, typer.Option(metavar="YYYY-MM-DD", help="The due date, or `none`.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Decide on a case, add a note, or set its due date."""
    from copyhound.operations.cases import KEEP, review_case
    from rights.accounts.credentials import OPERATOR_NAME

    if not (state or text.strip() or due):
        raise typer.BadParameter("Give --state, --note or --due.")
    try:
        due_on = None if due in (None, "none") else date.fromisoformat(str(due))
    except ValueError:
        raise typer.BadParameter(f"{str(due)[:40]!r} is not a date. Write it like 2030-01-31.") from None
    with open_backends() as backends:
        case = review_case(backends, case_id, state, text, picture, due_on if due else KEEP, OPERATOR_NAME)
    report(case.public(), as_json, f"The case against {case.site} is {case.state.replace('_', ' ')}.")
    if state == "confirmed" and case.unreviewed:
        note("Possible matches were left as they are. Look at each in `cases show`, and decide on it with --picture.")


@app.command()
def merge(
    case_id: CaseId,
    other_ids: Annotated[list[str], typer.Argument(metavar="OTHER...", help="The cases to take in.")],
    as_json: JsonFlag = False,
) -> None:
    """Take other cases of the same owner into one, as when one company runs several sites."""
    from rights.accounts.credentials import OPERATOR_NAME
    from rights.cases.merging import merge_cases

    with open_backends() as backends:
        case = merge_cases(backends, case_id, other_ids, OPERATOR_NAME)
    report(case.public(), as_json, f"Case {case.id} now has {case.findings:,} findings.")


@app.command()
def split(
    case_id: CaseId,
    finding_ids: Annotated[list[str] | None, typer.Option("--finding", metavar="ID", help="Repeatable.")] = None,
    work_ids: Annotated[list[str] | None, typer.Option("--work", metavar="ID", help="Repeatable.")] = None,
    site: Annotated[str, typer.Option(help="A domain or a URL prefix, such as example.org/shop/anna.")] = "",
    as_json: JsonFlag = False,
) -> None:
    """Move some of a case's findings to a new case."""
    from rights.accounts.credentials import OPERATOR_NAME
    from rights.cases.merging import split_case

    if not (finding_ids or work_ids or site):
        raise typer.BadParameter("Give --finding, --work or --site.")
    with open_backends() as backends:
        case = split_case(backends, case_id, finding_ids or (), work_ids or (), site, OPERATOR_NAME)
    report(case.public(), as_json, f"The new case is {case.id}, against {case.site}.")


app.command()(settle)


def _with_remarks(record: Mapping[str, Any]) -> dict[str, Any]:
    remarks = {
        str(record["outcome"]): record["outcome"] not in (None, record["state"]),
        f"{record['unreviewed']:,} to review": record["unreviewed"],
        f"{'overdue since' if record['overdue'] else 'due on'} {record['due_on']}": record["due_on"],
        "offended again": record["repeat_offender"],
        "file still served": record["still_served"],
        "money outstanding": record["money_outstanding"],
    }
    return {**record, "remarks": ", ".join(text for text, applies in remarks.items() if applies)}


app.add_typer(case_evidence.app)
