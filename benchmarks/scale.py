"""The matcher with 100,000 works: recall, search CPU, restart time, and the delay until a new work is matchable.

    python -m benchmarks.scale TRIAL                                 a real matcher process on the embedded server
    python -m benchmarks.scale TRIAL --works 1000000 --index-only    memory and latency of the index, without Redis

Every `--every`th query of the trial is asked, before and after the catalog is filled up. The fillers (see fillers.py)
are bred from the trial's unedited other pictures: those that are no work, and the source of no query that is asked.
"""

import argparse
import statistics
import time
from contextlib import contextmanager
from pathlib import Path

import psutil

from benchmarks.fillers import Fillers
from benchmarks.trials import empty_backends, picture_at, register, truth
from matcher.catalog import Catalog
from matcher.engine import identify
from matcher.index import Index
from matcher.service import ShardedSearch, shard_health
from matcher.service.process import SNAPSHOT_CHANGES
from matcher.service.snapshots import snapshot_name
from matcher.signature import Featureless, Probe, Signature, enrol
from tests.support.matchers import start_matcher
from tests.support.waiting import eventually

BATCH = 8
TIMED_QUERIES = 200
NEW_WORKS = 10


def each_of(make, paths):
    made = []
    for path in paths:
        try:
            made.append(make(picture_at(path)))
        except Featureless:
            continue
    return made


def donor_paths(trial, asked):
    sources = {row["source"] for row in asked}
    return [
        trial / "queries" / row["query"]
        for row in truth(trial)
        if row["source"] not in sources
        and (row["edit"] in ("plain", "graphic") or row["family"] == "not: same subject")
    ]


def report_hardness(donors, probes):
    """Equal numbers of real signatures and of fillers should tempt a search equally."""
    kinds = {"real signatures": donors[::2], "fillers": None}
    bred = Fillers([Signature.from_bytes(donor) for donor in donors[1::2]]).make(len(donors[::2]))
    kinds["fillers"] = [signature for signature, _ in bred]
    for kind, signatures in kinds.items():
        index = Index()
        index.add_many((str(number), signature) for number, signature in enumerate(signatures))
        candidates = sum(map(len, index.search(probes))) / len(probes)
        print(f"hardness: {len(signatures)} {kind} give a query {candidates:.2f} wrong candidates")


def score(trial, asked, search, references):
    found = false = 0
    started = time.process_time()
    for start in range(0, len(asked), BATCH):
        rows = asked[start : start + BATCH]
        answers = identify([picture_at(trial / "queries" / row["query"]) for row in rows], search, references)
        for row, answer in zip(rows, answers, strict=True):
            named = {match.work_id for match in answer.matches if match.confidence == "confirmed"}
            found += row["work"] in named
            false += bool(named - {row["work"]})
    copies = sum(bool(row["work"]) for row in asked)
    each = (time.process_time() - started) / len(asked)
    print(f"  recall {found / copies:.1%} ({found} of {copies}), false matches {false} in {len(asked)} queries")
    print(f"  CPU outside the matcher, to decode, fingerprint and verify: {each * 1000:.1f} ms a query")
    return found / copies


def report_latency(search, probes, process):
    """One query at a time, which is the dearest way to ask."""
    latencies, started = [], sum(process.cpu_times()[:2])
    for probe in probes:
        asked = time.perf_counter()
        search([probe])
        latencies.append((time.perf_counter() - asked) * 1000)
    cpu = (sum(process.cpu_times()[:2]) - started) / len(probes) * 1000
    print(f"  search CPU {cpu:.1f} ms a query (target with 100,000 works: at most 20)")
    print(f"  latency: median {statistics.median(latencies):.1f} ms, worst {max(latencies):.1f} ms")
    print(f"  resident memory {process.memory_info().rss / 1e6:,.0f} MB")


@contextmanager
def matcher(backends, probe, start):
    """A matcher process that has answered its first query. It is killed afterwards."""
    started, process = time.perf_counter(), start_matcher(backends.settings)
    try:
        eventually(lambda: shard_health(backends)["ready"] and is_alone(backends, process), seconds=3600)
        ShardedSearch(backends)([probe])
        print(f"  {start}: {time.perf_counter() - started:.1f} s until the first answer")
        yield psutil.Process(process.pid)
    finally:
        process.kill()
        process.communicate()


def is_alone(backends, process):
    return [member["pid"] for member in shard_health(backends)["matchers"]] == [process.pid]


def new_work_delay(catalog, search, work_id, path):
    enrolment, probe = enrol(picture_at(path)), Probe.of(picture_at(path))
    started = time.perf_counter()
    catalog.put(work_id, {work_id: enrolment})
    assert work_id in [candidate.entry for candidate in search([probe])[0]], "the first search missed the new work"
    return time.perf_counter() - started


def measure_service(trial, asked, works, total, donors, probes):
    with empty_backends() as backends:
        catalog, search = Catalog(backends), ShardedSearch(backends)
        registered = register(catalog, works)

        def references(entry):
            """A filler is verified against the picture that gave it its first features, so verifying costs as usual."""
            return (
                donors[int(entry.split("-")[1])].reference if entry.startswith("filler-") else catalog.reference(entry)
            )

        print(f"{len(registered):,} works")
        with matcher(backends, probes[0], "start") as process:
            unfilled = score(trial, asked, search, references)
            report_latency(search, probes, process)

        fillers = Fillers([Signature.from_bytes(donor.signature) for donor in donors])
        for number, (signature, donor) in enumerate(fillers.make(total - len(registered))):
            catalog.put_signatures(f"filler-{donor}-{number}", {f"filler-{donor}-{number}": signature})
        print(f"{len(catalog):,} works; Redis uses {backends.redis.info('memory')['used_memory'] / 1e6:,.0f} MB")
        backends.blobs.delete(snapshot_name(0))
        with matcher(backends, probes[0], "start without a snapshot") as process:
            filled = score(trial, asked, search, references)
            print(f"  recall falls by {(unfilled - filled) * 100:.1f} points (target: at most 1, with no false match)")
            report_latency(search, probes, process)
            if total >= SNAPSHOT_CHANGES:
                eventually(lambda: backends.blobs.exists(snapshot_name(0)), seconds=3600)
            delays = [new_work_delay(catalog, search, f"new-{path.stem}", path) for path in works[:NEW_WORKS]]
            print(f"  a new work is matchable in {max(delays) * 1000:.0f} ms, the worst of {len(delays)} (target: 2 s)")
        with matcher(backends, probes[0], "restart after SIGKILL (target: 30 s)"):
            pass


def measure_index(total, donors, probes):
    index, process = Index(), psutil.Process()
    fillers = Fillers([Signature.from_bytes(donor.signature) for donor in donors])
    before, started = process.memory_info().rss, time.process_time()
    index.add_many((f"wrk_{number:020}", signature) for number, (signature, _) in enumerate(fillers.make(total)))
    print(f"{len(index):,} works, made and indexed in {time.process_time() - started:.0f} s of CPU")
    print(f"  the index takes {(process.memory_info().rss - before) / total:,.0f} bytes a work")
    report_latency(index.search, probes, process)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("trial", type=Path)
    parser.add_argument("--works", type=int, default=100_000, help="how many, with the fillers")
    parser.add_argument("--every", type=int, default=5, help="ask every so-manyth query")
    parser.add_argument("--quick", action="store_true", help="register only the works that the queries copy")
    parser.add_argument("--index-only", action="store_true")
    arguments = parser.parse_args()
    trial = arguments.trial
    asked = truth(trial)[:: arguments.every]
    works = sorted((trial / "works").iterdir())
    if arguments.quick:
        works = [path for path in works if path.stem in {row["work"] for row in asked}]

    donors = each_of(enrol, donor_paths(trial, asked)[: 200 if arguments.quick else None])
    probes = each_of(Probe.of, [trial / "queries" / row["query"] for row in asked[:TIMED_QUERIES]])
    print(f"{len(asked)} queries, {len(donors)} donors")
    report_hardness([donor.signature for donor in donors], probes)
    if arguments.index_only:
        measure_index(arguments.works, donors, probes)
    else:
        measure_service(trial, asked, works, arguments.works, donors, probes)


if __name__ == "__main__":
    main()
