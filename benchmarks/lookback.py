"""Look-back: the share of a fresh crawl's findings that it recovers, and its CPU against fingerprinting again.

    python -m benchmarks.lookback TRIAL

Every `--every`th query of the trial is remembered on a page of its own. The history is then filled up by repeating
the probes of the unrelated ones under new digests: each is searched on its own, so a repeat costs as much as a new
picture. The works are those that the queries copy, and others of the trial to make up the number.
"""

import argparse
import hashlib
import time
from itertools import cycle, islice
from pathlib import Path

from benchmarks.trials import empty_backends, picture_at, register, truth
from matcher.catalog import Catalog
from matcher.engine import identify
from matcher.history import History, HistoryItem, look_back
from matcher.service import LocalSearch
from matcher.signature import Featureless, Probe

BATCH = 50


def remembered(name, probe):
    sha256 = hashlib.sha256(name.encode()).hexdigest()
    return HistoryItem(sha256, probe, f"https://site.example/posts/{name}", f"https://site.example/{sha256}.jpg", 0.0)


def crawl(trial, rows, backends):
    """The pictures to remember by query, a fresh crawl's findings, and the CPU to fingerprint and to identify one."""
    search, references = LocalSearch(backends), Catalog(backends).reference
    pictures, findings, fingerprinting, identifying = {}, set(), 0.0, 0.0
    for row in rows:
        started = time.process_time()
        picture = picture_at(trial / "queries" / row["query"])
        decoded = time.process_time()
        try:
            probe = Probe.of(picture)
        except Featureless:
            continue
        probed = time.process_time()
        (answer,) = identify([picture], search, references)
        fingerprinting += probed - started
        identifying += time.process_time() - probed + decoded - started
        pictures[row["query"]] = seen = remembered(row["query"], probe)
        findings |= {(match.work_id, seen.page_url, match.confidence) for match in answer.matches}
    return pictures, findings, fingerprinting / len(pictures), identifying / len(pictures)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("trial", type=Path)
    parser.add_argument("--works", type=int, default=1000)
    parser.add_argument("--pictures", type=int, default=100_000)
    parser.add_argument("--every", type=int, default=4, help="remember every so-manyth query")
    arguments = parser.parse_args()
    trial, total = arguments.trial, arguments.pictures
    rows = truth(trial)[:: arguments.every]
    copied = {row["work"] for row in rows}
    works = sorted((trial / "works").iterdir(), key=lambda path: (path.stem not in copied, hash_of(path)))

    with empty_backends() as backends:
        work_ids = register(Catalog(backends), works[: arguments.works])
        pictures, findings, fingerprinting, identifying = crawl(trial, rows, backends)
        unrelated = {row["query"] for row in rows if row["family"] == "not: unrelated"}
        repeats = islice(cycle(seen for name, seen in pictures.items() if name in unrelated), total - len(pictures))
        everything = [*pictures.values(), *(remembered(str(n), seen.probe) for n, seen in enumerate(repeats))]

        history, started = History(backends), time.process_time()
        for start in range(0, total, BATCH):
            history.remember(everything[start : start + BATCH])
        history.compact()
        storing = time.process_time() - started
        stored = sum(path.stat().st_size for path in (backends.settings.home / "blobs/history").glob("*/*/*"))

        started = time.process_time()
        leads = {(lead.work_id, lead.page_url) for lead in look_back(backends, work_ids)}
        looking = time.process_time() - started

    print(f"{len(work_ids):,} works, {total:,} remembered pictures, {len(pictures):,} of them distinct")
    print(f"stored: {stored / total:,.0f} bytes a picture (target: 8 KB), for {storing / total * 1000:.2f} ms of CPU")
    for kinds in (("confirmed", "possible"), ("confirmed",)):
        wanted = {(work_id, page) for work_id, page, confidence in findings if confidence in kinds}
        share = len(wanted & leads) / len(wanted)
        print(f"recovered: {share:.1%} of {len(wanted)} {' or '.join(kinds)} findings (target: 97%)")
    again = fingerprinting * total
    print(f"look-back: {looking:.1f} s of CPU; fingerprinting again, at {fingerprinting * 1000:.1f} ms: {again:,.0f} s")
    pages = len({page for _, page in leads})
    share = (looking + pages * identifying) / again
    print(f"pages to fetch again: {pages:,}, at {identifying * 1000:.0f} ms each to verify")
    print(f"ratio: {looking / again:.3f} to search, {share:.3f} with verifying (target: at most 0.1)")


def hash_of(path):
    """An order that mixes the kinds of picture, which their names would keep apart."""
    return hashlib.sha256(path.name.encode()).digest()


if __name__ == "__main__":
    main()
