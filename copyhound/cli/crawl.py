"""`copyhound crawl`, and the options that it shares with `scan`."""

import inspect
import os
import re
from collections.abc import Callable
from enum import StrEnum
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from copyhound.cli.crawls import print_crawl
from copyhound.cli.output import JsonFlag, note, report
from copyhound.cli.session import open_backends
from copyhound.cli.waiting import OutageOption, fail_if_nothing_was_read, wait_for

if TYPE_CHECKING:
    from backends.connections import Backends
    from crawler.control.crawls import Crawl, CrawlSpec

app = typer.Typer()


class Reach(StrEnum):
    site = "site"
    host = "host"
    any = "any"


def _spec_from_options(
    urls: Annotated[list[str], typer.Argument(metavar="URL...", help="Where to start. With --source, files too.")],
    depth: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="Follow at most N links from a URL. Default: no limit.")
    ] = None,
    max_pages: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Fetch at most N pages. Default: 10,000.")
    ] = None,
    delay: Annotated[
        float | None,
        typer.Option(min=0, metavar="SECONDS", help="Between requests to one host. Default: COPYHOUND_CRAWL_DELAY."),
    ] = None,
    scope: Annotated[
        Reach, typer.Option(help="Stay on the site with its subdomains, on the host, or go anywhere.")
    ] = Reach.site,
    focus: Annotated[
        bool, typer.Option("--focus", help="With --scope any: spend the pages where copies are likely.")
    ] = False,
    include: Annotated[list[str] | None, typer.Option(metavar="REGEX", help="Follow only links that match.")] = None,
    exclude: Annotated[list[str] | None, typer.Option(metavar="REGEX", help="Follow no link that matches.")] = None,
    follow_traps: Annotated[
        bool, typer.Option("--follow-traps", help="Go on where a site looks endless and shows no new pictures.")
    ] = False,
    render: Annotated[bool, typer.Option("--render", help="Run each page in headless Chromium.")] = False,
    source: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="wordpress, shopify, mediawiki, mastodon, flickr, urls, warc or a plug-in."),
    ] = None,
    source_option: Annotated[list[str] | None, typer.Option(metavar="KEY=VALUE", help="For the source.")] = None,
    every: Annotated[str | None, typer.Option(metavar="TIME", help="Repeat the crawl, as in 12h or 7d.")] = None,
    retry_for: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Retry a failing URL this long. Default: 15m, and 1d for a source."),
    ] = None,
) -> "CrawlSpec":
    if any("=" not in option for option in source_option or ()):
        raise typer.BadParameter("Write it as KEY=VALUE.", param_hint="--source-option")
    return _checked_spec(
        seeds=[_file_or_url(url) for url in urls] if source else urls,
        depth=depth,
        max_pages=max_pages,
        delay=delay,
        scope=scope.value,
        focus=focus,
        include=include or [],
        exclude=exclude or [],
        follow_traps=follow_traps,
        render=render,
        source=source,
        source_options=dict(option.split("=", 1) for option in source_option or ()),
        every=every,
        retry_for=retry_for,
    )


def _checked_spec(**fields: Any) -> "CrawlSpec":
    """Build a `CrawlSpec`, with errors that name each option as it is typed on the command line."""
    from backends.errors import InputRefused
    from crawler.control.spec import CrawlSpec

    try:
        return CrawlSpec.of(**fields)
    except InputRefused as refusal:
        options = {name: f"--{name.replace('_', '-')}" for name in fields}
        options |= {"seeds": "URL", "source_options": "--source-option"}
        named = re.sub(r"(?:^|(?<=; ))\w+(?=: )", lambda name: options.get(name[0], name[0]), str(refusal))
        raise InputRefused(named) from None


def _file_or_url(seed: str) -> str:
    return Path(seed).resolve().as_uri() if os.path.isfile(seed) else seed


def with_crawl_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the URLs and options of a crawl. They reach it as its first parameter, a CrawlSpec."""
    shared = inspect.signature(_spec_from_options).parameters
    _, *own = inspect.signature(command).parameters.values()

    @wraps(command)
    def with_options(**options: Any) -> None:
        command(_spec_from_options(**{name: options.pop(name) for name in shared}), **options)

    parameters = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in (*shared.values(), *own)]
    with_options.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_options.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_options


def start_crawl(backends: "Backends", spec: "CrawlSpec") -> "Crawl":
    """Start a crawl for the person at this machine, who may name its files."""
    from crawler.control.crawls import Crawls
    from crawler.rendering.chromium import require_renderer

    # With an outside Redis, the crawlers and their browsers may be on other machines.
    if spec.render and backends.embedded:
        require_renderer(backends.settings.chromium)
    return Crawls(backends).start(spec, local_files=True)


@app.command()
@with_crawl_options
def crawl(
    spec: "CrawlSpec",
    wait: Annotated[bool, typer.Option("--wait", help="Do the crawl now, and return when all is done.")] = False,
    as_json: JsonFlag = False,
    outage: OutageOption = None,
) -> None:
    """Crawl sites for copies of the registered works."""
    from backends.monitoring.heartbeats import live_processes
    from crawler.control.crawls import Crawls

    with open_backends() as backends:
        crawl_id = start_crawl(backends, spec).id
        if not wait:
            report(Crawls(backends).describe(crawl_id), as_json, f"Started crawl {crawl_id}.")
            if "crawler" not in live_processes(backends):
                note("No crawler is running. `copyhound status --wait` or `copyhound up` will do the crawl.")
            return
        note(f"Started crawl {crawl_id}.")
        wait_for(backends, crawl_id, outage)
        print_crawl(Crawls(backends).describe(crawl_id), as_json)
        fail_if_nothing_was_read(backends, crawl_id)
