"""`copyhound scan`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from copyhound.cli.crawl import start_crawl, with_crawl_options
from copyhound.cli.findings import show_findings
from copyhound.cli.output import JsonFlag, note
from copyhound.cli.session import open_backends
from copyhound.cli.waiting import OutageOption, fail_if_nothing_was_read, wait_for, warnings_of
from copyhound.cli.works import files_to_register, show_registrations

if TYPE_CHECKING:
    from crawler.control.crawls import CrawlSpec

app = typer.Typer()
_DEFAULT_OWNER = "me"


@app.command()
@with_crawl_options
def scan(
    spec: "CrawlSpec",
    works: Annotated[list[Path], typer.Option(metavar="DIR", help="Your pictures and videos. Repeatable.")],
    webhook: Annotated[str | None, typer.Option(metavar="URL", help="Where to send alerts.")] = None,
    owner_name: Annotated[
        str, typer.Option("--owner", metavar="NAME", help="Whose they are; added if new.")
    ] = _DEFAULT_OWNER,
    as_json: JsonFlag = False,
    outage: OutageOption = None,
) -> None:
    """Register a folder, crawl for copies of it, wait, and list what this crawl found."""
    from backends.errors import InputRefused
    from copyhound.operations.works import Registrar
    from crawler.control.crawls import Crawls
    from rights.accounts.owners import Owners
    from rights.catalog.works import Works
    from rights.findings import Filters, Findings
    from rights.rules.domains import site_of
    from rights.webhooks import Webhooks

    files = files_to_register(works)
    with open_backends() as backends:
        owner = Owners(backends).ensure(owner_name)
        others = [other.name for other in Owners(backends).all() if other.id != owner.id]
        if owner_name == _DEFAULT_OWNER and others:
            names = ", ".join(f"“{name}”" for name in others[:3]) + (" and others" if others[3:] else "")
            note(
                f"Warning: These works are registered for the owner “{_DEFAULT_OWNER}”, so the licenses and own sites "
                f"of {names} will not apply to them. If they are that owner's, stop and pass --owner NAME."
            )
        if webhook:
            note(f"Alerts are signed with the secret {Webhooks(backends).add(owner.id, webhook).secret}")
        all_taken = show_registrations(
            Registrar(backends, owner).add_files(files, named=works), len(files), as_json=False
        )
        if not Works(backends).count(owner.id):
            raise InputRefused("No work could be registered, so there is nothing to look for.")
        crawl = start_crawl(backends, spec)
        note(f"Started crawl {crawl.id}.")
        wait_for(backends, crawl.id, outage)
        described = Crawls(backends).describe(crawl.id)
        warnings = warnings_of(described)
        if described["nothing_read"] and warnings:
            note("\n".join(warnings))
        fail_if_nothing_was_read(backends, crawl.id)
        # A look-back or a revisit may have been the last to see one of these pages meanwhile.
        sites = {site_of(seed) for seed in spec.seeds}
        seen = (
            finding
            for finding in Findings(backends).all(Filters(owner_id=owner.id))
            if finding.last_seen >= crawl.started_at
        )
        found = [finding for finding in seen if finding.crawl_id == crawl.id or finding.site in sites]
        if found or as_json or not warnings:
            show_findings(found, as_json)
        else:
            note("No findings in what could be read.")
        for line in warnings:
            note(line)
        counts = described["media"]
        said = ", ".join(f"{count:,} {status.replace('_', ' ')}" for status, count in counts.items()) or "none"
        note(f"Pictures: {said}. `copyhound crawls show {crawl.id}` has the details.")
    raise typer.Exit(0 if all_taken else 1)
