"""Times the API's list routes and the console's pages over HTTP, against a target of 100 ms at the 95th percentile.

    python -m benchmarks.console [--findings 100000] [--works 10000] [--sites 5000] [--licenses 1000] [--repeats 40]

One owner holds every record, which is the slowest case. The API runs as its own process on the embedded server, and
requests come one at a time. Exits with 1 if any route misses the target.
"""

import argparse
import json
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import httpx
import psutil

from backends.connections import Backends
from backends.settings import Settings
from backends.startup import connect
from benchmarks.seeding import fill_other_lists, seed
from copyhound.api.sessions import sign_in_link
from copyhound.roles.serving import address_of, listen
from copyhound.roles.supervisor import Supervisor
from rights.accounts.owners import Owner, Owners
from rights.cases.store import Cases
from rights.findings import Findings
from rights.webhooks import Webhooks

TARGET_MILLISECONDS = 100


def paths(backends: Backends) -> list[str]:
    findings = Findings(backends)
    site, work = (findings.groups(by).items[0].key for by in ("site", "work"))
    deep, [webhook] = findings.page(limit=1000), Webhooks(backends).for_owner(None)
    case = Cases(backends).page(limit=1).items[0].id
    api = [
        *("works", "works?search=harbour+dawn", "works?search=harbour+zebra"),
        *("findings", f"findings?cursor={deep.next_cursor or ''}", "findings?verdict=infringing&state=new"),
        *(f"findings?site={site}", f"findings?work_id={work}", f"findings?site={site}&work_id={work}"),
        *(
            "findings/totals",
            "findings/groups?by=site",
            "findings/groups?by=work",
            f"findings/groups?by=work&site={site}",
        ),
        *("cases", "cases?state=closed", "cases?state=new&state=confirmed", "cases?search=site-12", f"cases/{case}"),
        *("licenses", "events", "webhooks", f"webhooks/{webhook.id}/deliveries", "crawls", "owners", "keys"),
    ]
    inbox = ["by=site", "by=work", "by=date", "tab=all", "tab=all&by=work", "presence=up&confidence=confirmed"]
    inbox += [f"site={site}", f"work_id={work}", f"site={site}&work_id={work}"]
    pages = ["/", "/?span=year", f"/findings/{deep.items[-1].id}", "/works", f"/works/{work}", "/licenses", "/crawls"]
    pages += ["/cases", "/cases?tab=all", "/cases?search=site-12", f"/cases/{case}", f"/cases/{case}/pages"]
    return [*(f"/api/v1/{path}" for path in api), *(f"/findings?{query}" for query in inbox), *pages]


def timed(client: httpx.Client, path: str, repeats: int) -> dict[str, float]:
    """The first request is not counted: it compiles the page's template."""
    processes, milliseconds = [psutil.Process(), *psutil.Process().children(recursive=True)], []

    def cpu_seconds() -> float:
        return sum(sum(process.cpu_times()[:2]) for process in processes)

    client.get(path).raise_for_status()
    cpu_before = cpu_seconds()
    for _ in range(repeats):
        start = time.perf_counter()
        client.get(path).raise_for_status()
        milliseconds.append(1000 * (time.perf_counter() - start))
    return {
        "median_ms": round(statistics.median(milliseconds), 1),
        "p95_ms": round(statistics.quantiles(milliseconds, n=20, method="inclusive")[-1], 1),
        "mean_cpu_ms": round(1000 * (cpu_seconds() - cpu_before) / repeats, 1),
    }


@contextmanager
def serving(backends: Backends, owner: Owner) -> Iterator[httpx.Client]:
    """Starts the API, and gives a client that is signed in as the owner."""
    with (
        listen("127.0.0.1", 0) as listener,
        Supervisor(backends, ["api"], listener=listener) as supervisor,
        httpx.Client(base_url=address_of(listener), timeout=120, trust_env=False) as client,
    ):
        supervisor.tend()
        client.get(sign_in_link(backends, owner.id))
        yield client


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in {"findings": 100_000, "works": 10_000, "sites": 5000, "licenses": 1000, "repeats": 40}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    options, p95s = parser.parse_args(), {}
    private = dict.fromkeys(("database_url", "redis_url", "broker_url", "blob_url", "public_url", "metrics_port"))
    with (
        tempfile.TemporaryDirectory() as home,
        connect(Settings(home=Path(home), log_level="WARNING", **private)) as backends,
    ):
        owner = Owners(backends).add("Benchmark")
        seed(backends, owner, options.works, options.findings, options.sites, options.licenses)
        fill_other_lists(backends, owner)
        print(json.dumps({"redis_megabytes": round(backends.redis.info("memory")["used_memory"] / 1e6)}), flush=True)
        with serving(backends, owner) as client:
            for path in paths(backends):
                figures = timed(client, path, options.repeats)
                p95s[path] = figures["p95_ms"]
                print(json.dumps({"path": path} | figures), flush=True)
    slowest = max(p95s, key=p95s.__getitem__)
    missed = [path for path, p95 in p95s.items() if p95 > TARGET_MILLISECONDS]
    print(json.dumps({"paths": len(p95s), "slowest": slowest, "slowest_p95_ms": p95s[slowest], "missed": missed}))
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
