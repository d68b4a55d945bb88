"""The commands under `copyhound cases` that find contacts, write and send notices, and record replies."""

import sys
import time
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from copyhound.cli.output import JsonFlag, emit, note, report, say, table
from copyhound.cli.session import naming_file_errors, open_backends, read_text_file

if TYPE_CHECKING:
    from backends.connections import Backends
    from copyhound.notices.operations import CaseNotices
    from rights.notices.model import Draft

app = typer.Typer()

CaseId = Annotated[str, typer.Argument(metavar="ID", help="As `cases list` shows it.")]
KindOption = Annotated[
    Literal["dmca", "dsa", "request", "credit", "search"] | None,
    typer.Option(help="Default: the kind that suits the next step."),
]
ToOption = Annotated[str, typer.Option(metavar="ADDRESS", help="Default: the best contact for the next step.")]
Day = Annotated[datetime | None, typer.Option(formats=["%Y-%m-%d"], metavar="YYYY-MM-DD")]
_MAX_TEXT_BYTES = 16 << 20


@app.command()
def contacts(
    case_id: CaseId,
    refresh: Annotated[bool, typer.Option("--refresh", help="Look them up again.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Whom to write to: the site, its platform or host, its registrar and search engines."""
    with open_backends() as backends:
        found = _notices_of(backends, case_id).contacts(refresh)
    if as_json:
        emit(found.public())
        return
    rows = (
        each.model_dump() | {"contact": each.target, "from": f"{each.source} {each.source_url}"} for each in found.all
    )
    table(rows, ("role", "name", "contact", "from", "note"))
    outcomes = {"failed": "The lookup failed", "none": "No contact", "skipped": "Not looked up", "found": "Note"}
    for lookup in (each for each in found.lookups if each.detail):
        say(f"{outcomes[lookup.status]} ({lookup.role}, {lookup.subject}): {lookup.detail}")
    if found.failures:
        note("Try again with --refresh.")


@app.command()
def notice(
    case_id: CaseId,
    kind: KindOption = None,
    to: ToOption = "",
    subject: Annotated[str | None, typer.Option(help="Save another subject.")] = None,
    text_file: Annotated[Path | None, typer.Option("--text", metavar="FILE", help="Save this edited text.")] = None,
    reset: Annotated[bool, typer.Option("--reset", help="Discard the saved edit.")] = False,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Write a .pdf, .eml or .txt file.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Write one notice for everything in a case that is confirmed, infringing and still up. Nothing is sent."""
    from rights.accounts.owner_details import OwnerDetails
    from rights.notices.files import as_eml, as_pdf

    if output and output.suffix.lower() not in (".pdf", ".eml", ".txt"):
        raise typer.BadParameter("The output's name must end in .pdf, .eml or .txt.")
    text = read_text_file(text_file, _MAX_TEXT_BYTES) if text_file else None
    with open_backends() as backends:
        notices = _notices_of(backends, case_id)
        if reset:
            notices.drafts.save(notices.case, kind, "", "", "")
        if to or subject is not None or text is not None:
            notices.drafts.save(notices.case, kind, to or None, subject, text)
        draft = notices.draft(kind, to)
        record, details = notices.described(draft), OwnerDetails(backends).get(notices.case.owner_id)
    if output:
        suffix = output.suffix.lower()
        content = (
            as_pdf(draft) if suffix == ".pdf" else as_eml(draft, details) if suffix == ".eml" else draft.text.encode()
        )
        with naming_file_errors(output):
            output.write_bytes(content)
    report(record, as_json, f"Wrote {output}." if output else _in_full(draft))
    _note_remarks(draft)
    if record["can_send"]:
        options = f"--kind {draft.kind} --version {draft.version} --sign NAME"
        note(f"To send it: copyhound cases send {draft.case_id} {options}")
    elif not draft.problems:
        note(f"The server will not send it. {' '.join(record['objections'])}")


@app.command()
def send(
    case_id: CaseId,
    kind: KindOption = None,
    to: ToOption = "",
    signature: Annotated[
        str, typer.Option("--sign", metavar="NAME", help="The signer's name. Default: show and ask.")
    ] = "",
    version: Annotated[str, typer.Option(help="The version that was read, as `cases notice` gave it.")] = "",
    by_hand: Annotated[bool, typer.Option("--by-hand", help="Only record that you have sent it yourself.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Send a case's notice by email, once you have read and signed it."""
    from backends.errors import Conflict
    from rights.notices.following_up import send_checked

    if not (by_hand or (version if signature else sys.stdin.isatty())):
        raise typer.BadParameter(
            "Read the notice with `cases notice`, then give the --version that it printed, and --sign."
        )
    with open_backends() as backends:
        notices = _notices_of(backends, case_id)
        draft = notices.draft(kind, to)
        if by_hand:
            sent, is_new = notices.record_as_sent(version or draft.version, draft.kind, draft.to)
        else:
            if not (signature or draft.problems or notices.objections(draft)):
                note(_in_full(draft))
                _note_remarks(draft)
                signature = typer.prompt("To sign and send this, type your full name", err=True)
            sent, is_new = notices.send(version or draft.version, signature, draft.kind, draft.to)
            send_checked(backends, time.time())
        sent = next(each for each in notices.history() if each.id == sent.id)
    if not sent.counts_as_sent:
        raise Conflict(f"The notice to {sent.to} was not sent. {sent.error}")
    outcome = (
        f"Sent to {sent.to}." if sent.status == "sent" else f"Queued for {sent.to}, until `copyhound up` sends it."
    )
    outcome = "Recorded as sent." if by_hand else f"{outcome} {sent.error}".strip()
    report(
        sent.public() | {"already_sent": not is_new},
        as_json,
        outcome if is_new else f"Nothing more was sent. {outcome}",
    )


@app.command("notices")
def list_notices(case_id: CaseId, as_json: JsonFlag = False) -> None:
    """List the notices that were sent in a case, and how their delivery stands."""
    with open_backends() as backends:
        records = [each.public() for each in _notices_of(backends, case_id).history()]
    table(records, ("created_at", "kind", "to", "status", "error"), as_json, "No notice has been sent.")


@app.command()
def reply(
    case_id: CaseId,
    kind: Annotated[
        Literal["license", "fair_use", "counter_notice", "other"] | None, typer.Option(help="What they claim.")
    ] = None,
    text: Annotated[str, typer.Option(help="What they wrote. With --reject, why it does not hold.")] = "",
    reject: Annotated[bool, typer.Option("--reject", help="The claim does not hold, so go on with the case.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Record the other side's reply, which makes the case disputed and stops reminders. Without options, list them."""
    from rights.accounts.credentials import OPERATOR_NAME
    from rights.notices.replies import Replies

    if kind and reject:
        raise typer.BadParameter("Give --kind or --reject, not both.")
    with open_backends() as backends:
        case, replies = _notices_of(backends, case_id).case, Replies(backends)
        if reject:
            case = replies.reject(case, OPERATOR_NAME, text)
            report(case.public(), as_json, f"The case against {case.site} is {case.state.replace('_', ' ')}.")
        elif kind or text:
            recorded = replies.record(case, kind or "other", text, OPERATOR_NAME)
            report(recorded.public(), as_json, f"The case against {case.site} is disputed.")
        else:
            records = [each.public() for each in replies.of_case(case.id)]
            table(records, ("created_at", "kind", "text", "outcome"), as_json, "No reply has been recorded.")


@app.command()
def sublicense(
    case_id: CaseId,
    work_ids: Annotated[
        list[str] | None, typer.Option("--work", metavar="ID", help="Repeatable. Default: every work at issue.")
    ] = None,
    licensee: Annotated[str, typer.Option(help="Default: the site.")] = "",
    reference: Annotated[str, typer.Option(help="Such as the agency's invoice number.")] = "",
    starts: Day = None,
    ends: Day = None,
    as_json: JsonFlag = False,
) -> None:
    """Their license is real: add it as a license for this site, and end the dispute."""
    from rights.accounts.credentials import OPERATOR_NAME
    from rights.accounts.owners import Owners
    from rights.licenses.granting import described
    from rights.notices.replies import Replies

    with open_backends() as backends:
        case = _notices_of(backends, case_id).case
        license = Replies(backends).accept_license(
            case,
            work_ids or (),
            licensee=licensee,
            reference=reference,
            starts=starts.date() if starts else None,
            ends=ends.date() if ends else None,
            by=OPERATOR_NAME,
        )
        [record] = described(backends, Owners(backends).get(case.owner_id), [license])
        state = _notices_of(backends, case_id).case.state
    report(record, as_json, f"Added license {license.id}. The case is {state.replace('_', ' ')}.")


def _notices_of(backends: "Backends", case_id: str) -> "CaseNotices":
    from copyhound.notices.operations import CaseNotices
    from rights.accounts.credentials import OPERATOR_NAME

    return CaseNotices(backends, case_id, by=OPERATOR_NAME)


def _in_full(draft: "Draft") -> str:
    return f"To: {draft.to or '(no contact is known)'}\nSubject: {draft.subject}\n\n{draft.text.rstrip()}"


def _note_remarks(draft: "Draft") -> None:
    for problem in draft.problems:
        note(f"Not ready: {problem}")
    if draft.stale:
        note("Save the text again with --text, or discard the edit with --reset.")
    for warning in draft.warnings:
        note(f"Check: {warning}")
