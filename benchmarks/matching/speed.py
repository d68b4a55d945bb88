"""What the matcher costs on one core: to clear an unrelated picture, to check a huge one, and to hold a work.

    python -m benchmarks.matching.speed TRIAL LARGE.jpg [--queries 300] [--works N]

Clearing is decoding, fingerprinting, searching the trial's works and verifying. Each file goes to the matcher and to
PDQ in turn, so both meet the same machine. The first release's own code, taken from git, then does the same. LARGE is
enlarged to 24 megapixels, with a sensor's noise.
"""

import argparse
import io
import json
import multiprocessing
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

# isort: off
import matcher  # noqa: F401  (limits the libraries to one thread, which it must do before they load)
import numpy as np
import psutil
from PIL import Image, ImageOps

# isort: on
from benchmarks.fillers import Fillers
from benchmarks.matching.peers import pdq_hashes
from benchmarks.trials import empty_backends, register, truth
from matcher.catalog import Catalog
from matcher.decoding import decode
from matcher.engine import identify
from matcher.index import Index
from matcher.signature import Signature, enrol
from tests.support.first_release import extract_first_release

HUGE = (6000, 4000)
HELD_WORKS = 32_768  # One full segment.

_FIRST_RELEASE = """
import json, sys
from benchmarks.matching.speed import Index, Path, clearing, enrol
from benchmarks.trials import picture_at
trial, works, kinds = json.load(sys.stdin)
made = {path.stem: enrol(picture_at(path)) for path in Path(trial, "works").iterdir() if path.stem in works}
index = Index()
index.add_many((work, enrolment.signature) for work, enrolment in made.items())
print(json.dumps([clearing(Path(trial), rows, index, lambda work: made[work].reference) for rows in kinds]))
"""


def cpu_ms(function, *arguments):
    started = time.process_time()
    function(*arguments)
    return 1000 * (time.process_time() - started)


def in_new_process(function, *arguments):
    """Memory that this process has freed would otherwise hide what the function needs."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def huge_jpeg(source):
    pixels = np.array(ImageOps.fit(Image.open(source).convert("RGB"), HUGE)).clip(0, 249)
    pixels += np.random.default_rng(1).integers(0, 7, (*pixels.shape[:2], 1), np.uint8)
    buffer = io.BytesIO()
    Image.fromarray(pixels).save(buffer, "JPEG", quality=90)
    return buffer.getvalue()


def check_huge(data, enrolment):
    """The CPU to confirm a copy, and the whole process's peak memory in MB."""
    index = Index()
    index.add("work", enrolment.signature)

    def check():
        (answer,) = identify(decode(data).frames, index.search, lambda _: enrolment.reference)
        assert answer.matches

    cost = statistics.median(cpu_ms(check) for _ in range(5))
    # getrusage would report the parent's peak, which a new process inherits.
    return cost, int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e6


def bytes_held(signatures):
    """Resident bytes that each further work adds to an index."""
    fillers = Fillers([Signature.from_bytes(signature) for signature in signatures])
    pairs = [(f"{number:032}", signature) for number, (signature, _) in enumerate(fillers.make(HELD_WORKS))]
    index, process = Index(), psutil.Process()
    before = process.memory_info().rss
    index.add_many(pairs)
    return (process.memory_info().rss - before) / HELD_WORKS


def clearing(trial, rows, index, references):
    """Mean milliseconds for the matcher and for PDQ."""
    ours, theirs = [], []
    index.search([])  # Files the new entries.
    for row in rows:
        data = (trial / "queries" / row["query"]).read_bytes()
        ours.append(cpu_ms(lambda data: identify(decode(data).frames, index.search, references), data))
        theirs.append(cpu_ms(pdq_hashes, io.BytesIO(data)))
    return statistics.mean(ours), statistics.mean(theirs)


def clearing_in_first_release(trial, works, kinds):
    with tempfile.TemporaryDirectory() as code:
        if not extract_first_release(Path(code)):
            sys.exit("This checkout does not have the first release's commit.")
        command, environment = [sys.executable, "-P", "-c", _FIRST_RELEASE], os.environ | {"PYTHONPATH": code}
        asked = json.dumps([str(trial), works, kinds])
        return json.loads(subprocess.check_output(command, input=asked, env=environment, text=True))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("trial", type=Path)
    parser.add_argument("large", type=Path)
    parser.add_argument("--queries", type=int, default=300, help="of each kind")
    parser.add_argument("--works", type=int, help="register only this many of the trial's works")
    options = parser.parse_args()
    with empty_backends() as backends:
        catalog, index = Catalog(backends), Index()
        empty = backends.redis.info("memory")["used_memory"]
        works = register(catalog, sorted((options.trial / "works").iterdir())[: options.works])
        in_redis = (backends.redis.info("memory")["used_memory"] - empty) / len(works)
        signatures = {work: record.signatures[work] for work, record in zip(works, catalog.records(works), strict=True)}
        index.add_many(signatures.items())
        references = [len(catalog.reference(work)) for work in works]

        unrelated = [row for row in truth(options.trial) if row["family"] == "not: unrelated"]
        kinds = {
            "An unrelated photo": [row for row in unrelated if row["edit"] == "plain"],
            "Unrelated, with edited photos and graphics": unrelated,
        }
        print(f"| Cleared against {len(works):,} works | Matcher | Decoding and PDQ | Ratio |\n|---|---|---|---|")
        for kind, rows in kinds.items():
            ours, theirs = clearing(options.trial, rows[: options.queries], index, catalog.reference)
            print(f"| {kind} | {ours:.1f} ms | {theirs:.1f} ms | {ours / theirs:.2f} |", flush=True)

    before = clearing_in_first_release(options.trial, works, [rows[: options.queries] for rows in kinds.values()])
    for kind, (ours, theirs) in zip(kinds, before, strict=True):
        print(f"| {kind}, in the first release | {ours:.1f} ms | {theirs:.1f} ms | {ours / theirs:.2f} |", flush=True)

    huge = huge_jpeg(options.large)
    cost, peak = in_new_process(check_huge, huge, enrol(decode(huge).frames[0]))
    print(f"\nConfirming a 24-megapixel JPEG of {len(huge) / 1e6:.1f} MB: {cost:.0f} ms, in a process of {peak:.0f} MB")
    held = in_new_process(bytes_held, list(signatures.values()))
    print(f"Bytes a work: {in_redis:,.0f} in Redis for its signature, {held:,.0f} in an index of {HELD_WORKS:,}")
    print(f"Bytes a reference: {statistics.mean(references):,.0f} on average, {max(references):,} at most")


if __name__ == "__main__":
    main()
