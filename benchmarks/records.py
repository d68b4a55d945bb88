"""Times lists, counts, reports and re-judging at a million findings, on SQLite or PostgreSQL.

    python -m benchmarks.records FOLDER [--database-url URL] [--findings 1000000] [--works 100000] [--only TEXT]

One owner holds every record, which is the slowest case. The records are made on the first run, which takes minutes,
and kept in FOLDER and the database. The API runs as its own process, and requests come one at a time over HTTP. Exits
with 1 if anything misses its target.
"""

import argparse
import json
import sys
import time
from datetime import timedelta
from pathlib import Path

import httpx

from backends.connections import Backends
from backends.settings import Settings
from backends.startup import connect
from benchmarks.bulk import multiply_findings, regroup_cases
from benchmarks.console import paths, serving, timed
from benchmarks.seeding import fill_other_lists, seed
from rights.accounts.owners import Owner, Owners
from rights.findings import Filters, Findings
from rights.findings.judging import day_of
from rights.licenses.granting import import_licenses, remove_license

LIST_MILLISECONDS, REPORT_MILLISECONDS = 100, 1000
MULTIPLIED = 10


def filtered_paths(backends: Backends) -> list[str]:
    """Each new filter and order, as a list, as a count and as the console's inbox."""
    findings, today = Findings(backends), day_of(time.time())
    example = findings.page(Filters(verdicts=["licensed"], until=today - timedelta(days=200)), limit=1).items[0]
    filters = [
        f"since={today - timedelta(days=200)}&until={today - timedelta(days=170)}",
        f"crawl_id={example.crawl_id}",
        f"license_id={example.license_id}",
        "collection=Collection+0",  # The largest, with 7% of the works.
        "collection=Collection+150",
        f"search={example.site}",
        "search=harbour",  # In a fifth of all titles.
        "search=zebra",
    ]
    lists = [*filters, "present=false", "state=resolved&verdict=own_site&confidence=possible"]
    lists += [f"order={order}{more}" for order in ("oldest", "score", "site") for more in ("", "&state=resolved")]
    return [
        *(f"/api/v1/findings?{query}" for query in lists),
        *(f"/api/v1/findings/totals?{query}" for query in filters),
        *(f"/findings?tab=all&by=date&{query}" for query in filters),
        f"/api/v1/events?finding_id={example.id}",
    ]


def report_paths() -> list[str]:
    today = day_of(time.time())
    year = f"since={today - timedelta(days=364)}&until={today}"
    return [f"/api/v1/reports?by={by}&{year}" for by in ("month", "site", "licensee", "work")]


def rejudging(backends: Backends, owner: Owner) -> None:
    """Adding a license, with its file read and its findings judged again, for ever more findings touched."""
    findings = Findings(backends)
    sites = {group.count: group.key for group in findings.groups("site", limit=1000).items}
    for site in ["unseen.example", *(sites[min(sites, key=lambda count: abs(count - near))] for near in (200, 2000))]:
        touched, started = findings.totals(Filters(site=site)).count, time.perf_counter()
        imported = import_licenses(backends, owner, f"work,licensee,domain\n*,Benchmark,{site}\n".encode(), "a.csv")
        seconds = time.perf_counter() - started
        print(json.dumps({"findings_touched": touched, "seconds": round(seconds, 3)}), flush=True)
        remove_license(backends, imported.licenses[0].id)


def measure(client: httpx.Client, wanted: list[str], repeats: int, target: float) -> list[str]:
    missed = []
    for path in wanted:
        figures = timed(client, path, repeats)
        print(json.dumps({"path": path} | figures), flush=True)
        missed += [path] * (figures["p95_ms"] > target)
    return missed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--database-url")
    parser.add_argument("--only", default="", help="time only the paths that hold this text")
    for name, default in {"findings": 1_000_000, "works": 100_000, "licenses": 10_000, "repeats": 20}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    private = dict.fromkeys(("redis_url", "broker_url", "blob_url", "public_url", "metrics_port"))
    with connect(
        Settings(home=options.folder, database_url=options.database_url, log_level="WARNING", **private)
    ) as backends:
        owner = Owners(backends).ensure("Benchmark")
        if not Findings(backends).totals().count:
            seed(backends, owner, options.works, options.findings // MULTIPLIED, licenses=options.licenses)
            multiply_findings(backends, MULTIPLIED)
            started = time.process_time()
            regroup_cases(backends)
            print(json.dumps({"cpu_seconds_to_group_into_cases": round(time.process_time() - started)}), flush=True)
            fill_other_lists(backends, owner)
            backends.database.analyze()
        lists = [path for path in (*paths(backends), *filtered_paths(backends)) if options.only in path]
        with serving(backends, owner) as client:
            missed = measure(client, lists, options.repeats, LIST_MILLISECONDS)
            missed += measure(client, [path for path in report_paths() if options.only in path], 3, REPORT_MILLISECONDS)
        if not options.only:
            rejudging(backends, owner)
    print(json.dumps({"lists": len(lists), "missed": missed}))
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
