"""The matcher with a large catalog: recall, search CPU, memory, restart time, and the delay until a work is matchable.

    python -m benchmarks.scale TRIAL                                 a real matcher process on the embedded server
    python -m benchmarks.scale TRIAL --works 1000000 --index-only    without Redis, beside the first release

Every `--every`th query of the trial is asked, before and after the catalog is filled up. The fillers (see fillers.py)
are bred from the trial's unedited other pictures: those that are no work, and the source of no query that is asked.
`--index-only` needs 12 KB of disk a work in `--folder`, and the first release needs 8 KB of memory a work.
"""

import argparse
import statistics
import tempfile
import time
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

import numpy as np
import psutil

from benchmarks.fillers import Fillers
from benchmarks.side_by_side import Releases
from benchmarks.trials import empty_backends, picture_at, register, truth
from matcher.catalog import SHARD_COUNT, Catalog, shard_of
from matcher.engine import identify
from matcher.features.global_hash import turned_hashes
from matcher.features.vocabulary import mirrored, words_of
from matcher.index.branches import MAX_DEPTH, branches_of
from matcher.index.hash_tables import distances
from matcher.index.scanning import neighbours
from matcher.index.segments import build
from matcher.index.voting import LARGE_INDEX_QUORUM, SMALL_INDEX_QUORUM, vote
from matcher.service import ShardedSearch, shard_health
from matcher.service.process import SNAPSHOT_CHANGES
from matcher.service.snapshots import snapshot_name
from matcher.signature import Featureless, Probe, Signature, enrol
from tests.support.matchers import start_matcher
from tests.support.waiting import eventually

BATCH = 8
TIMED_QUERIES = 200
HARDNESS_QUERIES = 800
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
    """Equal numbers of real signatures and of fillers, bred from other donors, should tempt a search equally."""
    real = [Signature.from_bytes(donor) for donor in donors]
    bred = [Signature.from_bytes(signature) for signature, _ in Fillers(real[1::2]).make(len(real[::2]))]
    print("| A query meets | Codes within 12, 16, 20 and 28 bits | Rows in its own branches |", end="")
    print(" Hashes within 90 and 100 bits | Wrong candidates, by the quorums of a small and a large index |")
    for kind, signatures in {"real signatures": real[::2], "fillers": bred}.items():
        # Divided as finely as a million works are, since it is the branches that made-up codes could flatter.
        segment = build({b"%d" % number: signature for number, signature in enumerate(signatures)}, MAX_DEPTH)
        sizes, sums = np.diff(segment.starts), np.zeros(9)
        for probe in probes:
            near = neighbours([segment], probe.features, np.inf)
            hashes = distances(segment.hashes.hashes[:, None], turned_hashes(probe.hash)).min(axis=1)
            sums += [
                *((near.distance <= bits).sum() for bits in (12, 16, 20, 28)),
                sizes[own_branches(probe.features)].sum(),
                *((hashes <= bits).sum() for bits in (90, 100)),
                *(len(vote(probe.features["pose"], near, each)) for each in (SMALL_INDEX_QUORUM, LARGE_INDEX_QUORUM)),
            ]
        means = [f"{mean:.3g}" for mean in sums / max(1, len(probes))]
        columns = means[:4], means[4:5], means[5:7], means[7:]
        print(f"| {len(signatures)} {kind} | {' | '.join(', '.join(column) for column in columns)} |", flush=True)


def own_branches(features):
    words, flipped = words_of(features["even"][:, 0], features["odd"][:, 0])
    codes = np.where(flipped[:, None], mirrored(features["code"]), features["code"])
    return words << MAX_DEPTH | branches_of(words, codes.view("<u8"))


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
    print(f"  search CPU {cpu:.1f} ms a query (target with 100,000 works: at most 7)")
    print(f"  latency: median {statistics.median(latencies):.1f} ms, worst {max(latencies):.1f} ms")
    print(f"  memory (PSS) {process.memory_full_info().pss / 1e6:,.0f} MB")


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


def is_mapping_snapshot(process):
    return any(mapping.path.endswith(snapshot_name(0)) for mapping in process.memory_maps())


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
            if total >= SNAPSHOT_CHANGES:
                eventually(lambda: is_mapping_snapshot(process), seconds=3600)
            filled = score(trial, asked, search, references)
            print(f"  recall falls by {(unfilled - filled) * 100:.1f} points (target: at most 1, with no false match)")
            report_latency(search, probes, process)
            delays = [new_work_delay(catalog, search, f"new-{path.stem}", path) for path in works[:NEW_WORKS]]
            print(f"  a new work is matchable in {max(delays) * 1000:.0f} ms, the worst of {len(delays)} (target: 2 s)")
        with matcher(backends, probes[0], "restart after SIGKILL (target: 30 s)"):
            pass


def measure_index(trial, asked, works, totals, donors, folder):
    enrolments = {path.stem: made for path in works for made in each_of(enrol, [path])}
    probes = {row["query"]: p for row in asked for p in each_of(Probe.of, [trial / "queries" / row["query"]])}
    releases = Releases(folder, list(probes.values()), TIMED_QUERIES)
    fillers = Fillers([Signature.from_bytes(donor.signature) for donor in donors]).make(max(totals) - len(enrolments))
    releases.write_catalog(
        chain(
            ((name, enrolment.signature) for name, enrolment in enrolments.items()),
            ((f"filler-{donor:04}-{number:08}", signature) for number, (signature, donor) in enumerate(fillers)),
        )
    )

    def references(entry):
        return (donors[int(entry.split("-")[1])] if entry.startswith("filler-") else enrolments[entry]).reference

    def scored(answers):
        by_probe = {probe.to_bytes(): each for probe, each in zip(probes.values(), answers, strict=True)}
        return score(trial, asked, lambda batch: [by_probe[probe.to_bytes()] for probe in batch], references)

    def proposed(answers, shards):
        by_query = dict(zip(probes, answers, strict=True))
        held = [row for row in asked if row["work"] and shard_of(row["work"]) < shards]
        count = sum(row["work"] in [each.entry for each in by_query.get(row["query"], [])] for row in held)
        return f"{count} of {len(held)}"

    for total in (len(enrolments), *totals):
        print(f"{total:,} works", flush=True)
        answers = releases.this(total)
        print(f"  copies whose work is proposed: {proposed(answers, SHARD_COUNT)}")
        if total == len(enrolments):
            unfilled = scored(answers)
        elif total == max(totals):
            print(f"  recall falls by {(unfilled - scored(answers)) * 100:.1f} points (target: at most 1)", flush=True)
            for shards in (SHARD_COUNT // 2, SHARD_COUNT // 4, SHARD_COUNT // 8):
                alone = proposed(releases.this_with_fewer_shards(total, shards), shards)
                print(f"  copies of its works that it proposes: {alone}; a lone matcher: {proposed(answers, shards)}")
        releases.first(total)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("trial", type=Path)
    parser.add_argument("--works", type=int, nargs="+", default=[100_000], help="how many, with the fillers")
    parser.add_argument("--every", type=int, default=5, help="ask every so-manyth query")
    parser.add_argument("--every-copy", type=int, help="the same for the copies alone")
    parser.add_argument("--folder", type=Path, help="for the files of --index-only")
    parser.add_argument("--quick", action="store_true", help="register only the works that the queries copy")
    parser.add_argument("--hardness-only", action="store_true", help="only compare fillers with real signatures")
    parser.add_argument("--index-only", action="store_true")
    arguments = parser.parse_args()
    trial = arguments.trial
    every_copy = arguments.every_copy or arguments.every
    asked = [row for at, row in enumerate(truth(trial)) if at % (every_copy if row["work"] else arguments.every) == 0]
    works = sorted((trial / "works").iterdir())
    if arguments.quick:
        works = [path for path in works if path.stem in {row["work"] for row in asked}]

    donors = each_of(enrol, donor_paths(trial, asked)[: 200 if arguments.quick else None])
    probes = each_of(Probe.of, [trial / "queries" / row["query"] for row in asked[:TIMED_QUERIES]])
    print(f"{len(asked)} queries, {len(donors)} donors")
    # Another exposure of a donor's subject really does resemble it, so those queries are counted apart.
    for is_same_subject, name in ((False, "Queries of other subjects"), (True, "Other exposures of a shared subject")):
        rows = [row for row in asked if (row["family"] == "not: same subject") == is_same_subject]
        print(name)
        some = each_of(Probe.of, [trial / "queries" / row["query"] for row in rows[:HARDNESS_QUERIES]])
        report_hardness([donor.signature for donor in donors], some)
    if arguments.hardness_only:
        return
    if arguments.index_only:
        with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
            measure_index(trial, asked, works, arguments.works, donors, Path(folder))
    else:
        for total in arguments.works:
            measure_service(trial, asked, works, total, donors, probes)


if __name__ == "__main__":
    main()
