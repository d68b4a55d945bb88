"""`copyhound demo`."""

from typing import Annotated

import typer

from copyhound.cli.output import JsonFlag, note, table
from copyhound.cli.up import DEFAULT_HOST, PortOption
from copyhound.cli.waiting import wait_for
from copyhound.roles import PIPELINE_UNITS

app = typer.Typer()


@app.command()
def demo(
    then_exit: Annotated[bool, typer.Option("--exit", help="Stop after the findings, without the console.")] = False,
    port: PortOption = 0,
    as_json: JsonFlag = False,
) -> None:
    """Register sample photographs, find sites that copy them, and open the console. Your data is not touched."""
    from copyhound.demo.photographs import CREDITS, WORKS
    from copyhound.demo.studio import create_demo_owner, scratch_backends
    from copyhound.demo.web import UNLISTED_SITE, demo_web
    from copyhound.discovery.control import configure_provider
    from copyhound.roles.serving import address_of, listen, serve_until_stopped
    from crawler.control.crawls import Crawls, CrawlSpec
    from rights.findings import Findings

    with listen(DEFAULT_HOST, port) as listener, demo_web() as web, scratch_backends(web.url("127.0.0.1")) as backends:
        owner = create_demo_owner(backends, web)
        note(f"Registered {len(WORKS)} photographs. Crawling {len(web.seeds)} sample sites on this machine...")
        Crawls(backends).start(CrawlSpec(seeds=web.seeds))
        configure_provider(backends, owner.id, "searxng", "on")
        note("Discovery is on, with a sample search engine in place of a real one.")
        wait_for(backends)
        findings = sorted((finding.public() for finding in Findings(backends).all()), key=lambda f: f["verdict"])
        table(findings, ["verdict", "title", "site", "found_by", "edits", "reason"], as_json)
        discovered = sum(finding["site"] == UNLISTED_SITE for finding in findings)
        note(f"\nNobody named {UNLISTED_SITE}. Discovery found {discovered} copies there.")
        note(f"{len(web.alerts)} webhook alerts arrived, each with a good signature.\nPhotographs: {CREDITS}.")
        if then_exit:
            return
        from copyhound.api.sessions import sign_in_link

        def invite() -> None:
            url = address_of(listener)
            note(f"\nThe console, as the photographer:  {url}{sign_in_link(backends, owner.id)}")
            note(f"The console, as the operator:      {url}{sign_in_link(backends, None)}")
            note("Ctrl-C ends the demo and deletes its data.")

        serve_until_stopped(backends, (*PIPELINE_UNITS, "api"), listener, invite)
