"""Times the lists, counts and groupings behind the API and the console, on the embedded server.

    python -m benchmarks.finding_queries [--findings 100000] [--works 10000] [--sites 5000]
"""

import argparse
import json
import statistics
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

from backends.connections import Backends, connect
from backends.settings import Settings
from benchmarks.seeding import seed
from rights.findings import Filters, Findings
from rights.findings.judging import day_of
from rights.owners import Owners
from rights.works import Works


def queries(backends: Backends, owner_id: str) -> dict[str, Callable[[], object]]:
    findings, works, today = Findings(backends), Works(backends), day_of(time.time())
    everything = Filters(owner_id=owner_id)
    inbox = replace(everything, verdicts=["infringing", "needs_review"], states=["new"], present=True)
    site = replace(everything, site=findings.groups("site", everything).items[0].key)
    work = replace(everything, work_id=findings.groups("work", everything).items[0].key)
    deep = findings.page(everything, limit=1000).next_cursor
    return {
        "page": lambda: findings.page(everything),
        "page after 1,000": lambda: findings.page(everything, deep),
        "page of the inbox": lambda: findings.page(inbox),
        "page of the largest site": lambda: findings.page(site),
        "page of the largest site and work": lambda: findings.page(replace(site, work_id=work.work_id)),
        "totals": lambda: findings.totals(everything),
        "groups by site": lambda: findings.groups("site", everything),
        "groups by work": lambda: findings.groups("work", everything),
        "inbox by work": lambda: findings.groups("work", inbox),
        "largest site by work": lambda: findings.groups("work", site),
        "90 days": lambda: findings.by_day(owner_id, today - timedelta(days=89), today),
        "page of works": lambda: works.page(owner_id),
        "search that finds no work": lambda: works.page(owner_id, text="harbour zebra"),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in {"findings": 100_000, "works": 10_000, "sites": 5000, "repeats": 40}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as home, connect(Settings(home=Path(home), redis_url=None)) as backends:
        owner = Owners(backends).add("Benchmark")
        seed(backends, owner, options.works, options.findings, options.sites)
        print(json.dumps({"redis_megabytes": round(backends.redis.info("memory")["used_memory"] / 1e6)}))

        def cpu_seconds() -> float:
            server = backends.redis.info("cpu")
            return time.process_time() + server["used_cpu_user"] + server["used_cpu_sys"]

        for name, query in queries(backends, owner.id).items():
            times, cpu_before = [], cpu_seconds()
            for _ in range(options.repeats):
                start = time.perf_counter()
                query()
                times.append(1000 * (time.perf_counter() - start))
            cpu = 1000 * (cpu_seconds() - cpu_before) / options.repeats
            p95 = statistics.quantiles(times, n=20, method="inclusive")[-1]
            print(json.dumps({"query": name, "p95_ms": round(p95, 1), "mean_cpu_ms": round(cpu, 1)}), flush=True)


if __name__ == "__main__":
    main()
