"""`copyhound discover`."""

import time
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from backends.errors import CopyhoundError, InputRefused
from copyhound.cli.output import JsonFlag, OwnerOption, note, progress, report, table
from copyhound.cli.session import naming_file_errors, open_backends
from copyhound.cli.waiting import OutageOption, wait_for

if TYPE_CHECKING:
    from backends.connections import Backends
    from copyhound.discovery.providers import Provider
    from rights.accounts.owners import Owner
    from rights.discovery import NewLead

app = typer.Typer()
MAX_PAUSE_SECONDS = 30  # A longer pause that a provider asks for ends its run.
_OPEN = ("queued", "checking")


@app.command()
def discover(
    owner: OwnerOption,
    provider: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="google-vision, tineye, serpapi or searxng. Default: those that are on."),
    ] = None,
    access_log: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="A log of the owner's web server, plain or gzipped.")
    ] = None,
    leads: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="URLs to check: one a line, or a CSV or XLSX.")
    ] = None,
    budget: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="Set the owner's queries a month for each provider.")
    ] = None,
    every: Annotated[
        str | None, typer.Option(metavar="TIME", help="Turn the providers on, and ask again this often, as in 30d.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show what would be sent, and change nothing.")] = False,
    wait: Annotated[bool, typer.Option("--wait", help="Check the leads now, and return when all is done.")] = False,
    as_json: JsonFlag = False,
    outage: OutageOption = None,
) -> None:
    """Ask search services, access logs and lists where the owner's works are, and check each lead."""
    from backends.monitoring.heartbeats import live_processes
    from copyhound.discovery.control import configure_provider, parse_interval
    from copyhound.discovery.intake import submit_leads
    from rights.accounts.owners import Owners

    started_at, seconds = time.time(), None if every is None else parse_interval(every)
    with open_backends() as backends:
        holder = Owners(backends).find(owner)
        has_files = bool(access_log or leads)
        providers = _chosen(backends, holder, provider or [], is_optional=has_files and not every and budget is None)
        files = _read_files(holder, access_log or [], leads or [])
        if dry_run:
            for path, found in files.items():
                record = {"dry_run": True, "file": str(path), "leads": len(found), "urls": [one.url for one in found]}
                report(record, as_json, f"{path}: {_counted(len(found), 'lead')} would be checked.")
            for each in providers:
                _show_plan(backends, holder, each, budget, as_json)
            return
        for path, found in files.items():
            stored = submit_leads(backends, holder.id, found, charged=False)
            record = {"file": str(path), "leads": stored.added + stored.known, "new_leads": stored.added}
            report(
                record, as_json, f"{path}: {_counted(stored.added, 'lead')} queued, and {stored.known:,} already known."
            )
        failed = []
        for each in providers:
            if budget is not None and _may_ask(backends, holder, each):
                configure_provider(backends, holder.id, each.name, budget=budget)
            failed += [] if _ask(backends, holder, each, bool(provider), as_json) else [each.name]
            if seconds and _may_ask(backends, holder, each):
                configure_provider(backends, holder.id, each.name, "on", seconds)
                note(f"{each.name} is on, and will be asked about each work every {every} while Copyhound runs.")
        if wait:
            wait_for(backends, outage_seconds=outage)
            _summarize(backends, holder, started_at)
        elif "chores" not in live_processes(backends):
            note("No worker is running. `copyhound status --wait` or `copyhound up` will check the leads.")
    if failed:
        raise CopyhoundError(f"The search with {', '.join(failed)} is incomplete, so copies may have been missed.")


def _chosen(backends: "Backends", owner: "Owner", names: list[str], is_optional: bool) -> list["Provider"]:
    """Load the named providers, or else those that are on. There are none if only files were given."""
    from copyhound.discovery.providers import load_provider, provider_names
    from rights.discovery.choices import ProviderChoices

    if not names and is_optional:
        return []
    if not (names := names or [choice.provider for choice in ProviderChoices(backends).turned_on(owner.id)]):
        raise InputRefused(
            f"{owner.name} has no provider turned on, so nothing was sent. Name one with --provider "
            f"({', '.join(provider_names())}), or give --access-log or --leads."
        )
    return [load_provider(name, backends.settings) for name in dict.fromkeys(names)]


def _may_ask(backends: "Backends", owner: "Owner", provider: "Provider") -> bool:
    from rights.discovery.choices import ProviderChoices

    return not provider.missing_setting and ProviderChoices(backends).get(owner.id, provider.name).consent != "off"


def _read_files(owner: "Owner", logs: list[Path], lists: list[Path]) -> dict[Path, list["NewLead"]]:
    """Parse every log and list before anything is stored or sent, so that a bad file changes nothing."""
    from copyhound.discovery.access_logs import read_access_log
    from copyhound.discovery.lead_lists import read_lead_list
    from rights.tables.reader import MAX_BYTES

    found = {}
    for path in dict.fromkeys([*logs, *lists]):
        with naming_file_errors(path):
            if path in logs:
                parsed = read_access_log(path, owner.domains)
            else:
                with path.open("rb") as file:
                    parsed = read_lead_list(file.read(MAX_BYTES + 1), path.name)
        for line in parsed.notes:
            note(f"{path.name}: {line}")
        found[path] = parsed.leads
    return found


def _ask(backends: "Backends", owner: "Owner", provider: "Provider", is_named: bool, as_json: bool) -> bool:
    """Query one provider and print the result. Return False if the provider failed."""
    from copyhound.discovery.provider_runs import ProviderRun

    with progress(f"Asking {provider.title}") as update:
        asker = ProviderRun(backends, owner.id, provider, time.time(), is_named)
        result = asker.run(max_pause=MAX_PAUSE_SECONDS, on_work=lambda done, total: update(completed=done, total=total))
    record = result.public()
    counts = f"{_counted(result.queries, 'query')}, {_counted(result.leads, 'lead')} ({result.new_leads:,} new)"
    if result.status != "answered":
        unanswered = result.works_left + result.works.total() - result.works["answered"]
        text = f"{result.status}. {record['detail']}\n  {counts}. Works with no answer: {unanswered:,}."
    elif not result.works["answered"]:
        text = "nothing was sent, since no work can be searched for. A work may be archived, private or lack a title."
    else:
        text = f"{_counted(result.works['answered'], 'work')}, {counts}. {result.detail}".rstrip()
    report(record, as_json, f"{provider.name}: {text}")
    return not result.has_failed


def _show_plan(backends: "Backends", owner: "Owner", provider: "Provider", budget: int | None, as_json: bool) -> None:
    from copyhound.discovery.control import budgets_of
    from copyhound.discovery.provider_runs import MAX_SENT_SIDE_PIXELS, ProviderRun
    from rights.discovery.choices import ProviderChoices

    name, now = provider.name, time.time()
    if ProviderChoices(backends).get(owner.id, name).consent == "off":
        record = {"dry_run": True, "provider": name, "status": "opted_out", "queries": 0}
        report(record, as_json, f"{name}: the owner has turned it off, so nothing would be sent.")
        return
    own, total = budgets_of(backends, name).of_owner(owner.id, now), budgets_of(backends, name).total(now)
    remaining = min(own.remaining if budget is None else max(0, budget - own.used), total.remaining)
    rows, needed = [], 0
    for planned in ProviderRun(backends, owner.id, provider, now, is_named=True).plan():
        if queries := planned.queries[: max(0, remaining - needed)]:
            sent = [
                query.text or f"a JPEG of at most {MAX_SENT_SIDE_PIXELS} pixels a side, without metadata"
                for query in queries
            ]
            rows.append({"work_id": planned.work.id, "title": planned.work.title, "sends": sent})
        needed += len(planned.queries)
    if not as_json:
        table(rows, ["work_id", "title", "sends"])
    record = {"dry_run": True, "provider": name, "queries": min(needed, remaining), "queries_needed": needed}
    text = (
        f"{name}: {_counted(min(needed, remaining), 'query')} would be sent for {_counted(len(rows), 'work')}. "
        f"All works need {needed:,}, and this month's budget has {remaining:,} left. "
        "Each further page of results would take one more."
    )
    report(record | {"budget_remaining": remaining, "works": rows}, as_json, text)
    if provider.missing_setting:
        note(f"{name} is not set up yet. Set {provider.missing_setting}.")


def _summarize(backends: "Backends", owner: "Owner", since: float) -> None:
    from rights.discovery import Leads

    touched = [
        lead for lead in Leads(backends).all(owner.id) if lead.status in _OPEN or (lead.checked_at or 0) >= since
    ]
    counts = Counter(lead.status for lead in touched)
    if counts:
        note(f"Leads: {', '.join(f'{count:,} {status}' for status, count in counts.most_common())}.")
    if counts["matched"]:
        note("`copyhound findings list` shows what was found.")
    if counts["unverified"]:
        note("Unverified leads may still be copies. `copyhound leads list --status unverified` gives the reasons.")


def _counted(count: int, noun: str) -> str:
    plural = "queries" if noun == "query" else f"{noun}s"
    return f"{count:,} {noun if count == 1 else plural}"
