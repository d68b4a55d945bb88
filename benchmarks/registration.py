"""Registers many works with one command, which is killed half way and run again, and follows its memory.

    python -m benchmarks.registration [--works 100000] [--side 320]

Every work is a distinct, generated JPEG. Memory is each process's resident size, sampled at every tenth of the works.
The matcher and Redis hold the index and the signatures, and so grow with the catalog. The other processes should not.
First it lists 100,000 empty files, whatever `--works` is, since listing is the one step that sees them all at once.
"""

import argparse
import json
import os
import subprocess
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path

import psutil

from benchmarks.trials import empty_backends
from copyhound.operations.listing import Listing
from rights.accounts.owners import Owners
from rights.catalog.works import Works
from tests.support.commands import COMMAND
from tests.support.pictures import jpeg


def write_work(folder, side, number):
    (shoot := folder / f"shoot-{number // 1000:04}").mkdir(exist_ok=True)
    (shoot / f"{number:07}.jpg").write_bytes(jpeg(number, (side, side * 3 // 4)))


def measure_listing():
    with tempfile.TemporaryDirectory() as folder:
        for shoot in range(100):
            Path(folder, str(shoot)).mkdir()
            for number in range(1000):
                Path(folder, str(shoot), f"IMG_{number:04}.jpg").touch()
        before, started = psutil.Process().memory_info().rss, time.process_time()
        with Listing([folder]) as listing:
            count = sum(1 for _ in listing)
            grown = round((psutil.Process().memory_info().rss - before) / 2**20, 1)
        seconds = round(time.process_time() - started, 1)
    print(json.dumps({"listed": count, "mb_more": grown, "cpu_seconds": seconds}), flush=True)


def sample(command, redis):
    """The largest resident size of each kind of process in MB, and the CPU seconds of each kind."""
    kinds = {command: "command", redis: "redis"}
    kinds |= {each: "matcher" if "matcher" in each.cmdline() else "fingerprinting" for each in command.children()}
    sizes, seconds = Counter(), Counter()
    for process, kind in kinds.items():
        with suppress(psutil.Error):
            sizes[kind] = max(sizes[kind], round(process.memory_info().rss / 2**20, 1))
            seconds[kind] += sum(process.cpu_times()[:2])
    return sizes, seconds


def add(backends, folder, total, kill_at=None):
    """Prints a line for every tenth of the files, with the CPU time of that tenth."""
    redis = psutil.Process(backends.redis.info("server")["process_id"])
    arguments = [*COMMAND, "works", "add", folder, "--owner", "Agency", "--json"]
    statuses, before, started = Counter(), Counter(redis=sum(redis.cpu_times()[:2])), time.perf_counter()
    with psutil.Popen(arguments, env=os.environ | backends.settings.environment(), stdout=subprocess.PIPE) as command:
        for done, line in enumerate(command.stdout, 1):
            statuses[json.loads(line)["status"]] += 1
            if done % (total // 10) == 0 and done < total:  # After the last file, the processes are gone.
                sizes, seconds = sample(command, redis)
                cpu = {kind: round(1000 * used / (total // 10), 1) for kind, used in (seconds - before).items()}
                shown = {
                    "files": done,
                    "seconds": round(time.perf_counter() - started),
                    "mb": sizes,
                    "cpu_ms_a_file": cpu,
                }
                print(json.dumps(shown), flush=True)
                before = seconds
            if done == kill_at:
                children = command.children()
                command.kill()
                psutil.wait_procs(children, timeout=60)
                break
    print(json.dumps({"killed" if kill_at else "finished": statuses, "seconds": round(time.perf_counter() - started)}))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--works", type=int, default=100_000, help="a multiple of ten")
    parser.add_argument("--side", type=int, default=320, help="the pictures' width in pixels")
    parser.add_argument("--kill-at", type=float, default=0.5, help="the share of the files after which it is killed")
    arguments = parser.parse_args()
    measure_listing()
    with tempfile.TemporaryDirectory() as folder:
        with ProcessPoolExecutor() as pool:
            list(pool.map(partial(write_work, Path(folder), arguments.side), range(arguments.works), chunksize=50))
        time.sleep(2)  # The times of a file that is newer than this do not prove it unchanged.
        with empty_backends() as backends:
            Owners(backends).add("Agency")
            add(backends, folder, arguments.works, kill_at=round(arguments.kill_at * arguments.works))
            add(backends, folder, arguments.works)
            if (count := Works(backends).count_files()) != arguments.works:
                raise SystemExit(f"{count:,} of {arguments.works:,} files are registered.")


if __name__ == "__main__":
    main()
