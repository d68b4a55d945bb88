"""Runs this checkout's index and the first release's on one catalog in a file, each in processes of its own.

Such a process runs this file with that release's code. It holds a Follower, as a matcher does, and is asked one
picture at a time.
"""

import hashlib
import os
import pickle
import subprocess
import sys
import time
from collections import defaultdict
from pathlib import Path

# isort: off
import matcher  # noqa: F401  (limits the libraries to one thread, which it must do before they load)
import msgpack
import psutil

# isort: on
from matcher.catalog import ALL_SHARDS, LOG_START, SHARD_COUNT, Changes, Record, shard_of
from matcher.index import Candidate
from matcher.service.follower import Follower
from matcher.signature import Probe


class Releases:
    def __init__(self, folder, probes, timed_queries):
        from tests.support.first_release import PROJECT, extract_first_release

        self._folder, self._this, self._first = folder, PROJECT, folder / "first"
        if not extract_first_release(self._first):
            sys.exit("This checkout does not have the first release's commit.")
        (folder / "probes").write_bytes(pickle.dumps(([probe.to_bytes() for probe in probes], timed_queries)))

    def write_catalog(self, signatures):
        shards = defaultdict(list)
        with (self._folder / "records").open("wb") as file:
            for number, (work_id, signature) in enumerate(signatures):
                record = msgpack.packb({work_id: signature})
                revision = len(record).to_bytes(4) + hashlib.sha256(record).digest()[:8]
                shards[shard_of(work_id)].append((number, work_id, revision, file.tell()))
                file.write(record)
        for shard in ALL_SHARDS:
            (self._folder / f"shard-{shard}").write_bytes(pickle.dumps(shards[shard]))

    def this(self, works):
        """Load the catalog's first works, save a snapshot, and answer every probe from that in a new process."""
        self._run(self._this, "save", works, SHARD_COUNT)
        return self._answers(works, SHARD_COUNT)

    def this_with_fewer_shards(self, works, shards):
        """As `this`, after the last snapshot's matcher has handed over all but its first shards."""
        self._run(self._this, "shed", works, shards)
        return self._answers(works, shards)

    def first(self, works):
        (self._folder / "snapshot").unlink()
        self._run(self._first, "first", works, SHARD_COUNT)

    def _answers(self, works, shards):
        self._run(self._this, "answer", works, shards)
        return [list(map(Candidate.from_wire, each)) for each in pickle.loads((self._folder / "answers").read_bytes())]

    def _run(self, code, *arguments):
        sys.stdout.flush()
        command = [sys.executable, "-P", __file__, self._folder, *map(str, arguments)]
        subprocess.run(command, env=os.environ | {"PYTHONPATH": str(code)}, check=True)


class FileCatalog:
    """What a Follower asks of a catalog that never changes. It keeps only the shard that is being loaded in memory."""

    def __init__(self, folder, works):
        self._folder, self._works, self._places = folder, works, {}
        self._records = os.open(folder / "records", os.O_RDONLY)

    def version(self):
        return "0"

    def changes(self, positions):
        return {shard: Changes({}, LOG_START) for shard in positions}

    def contents(self, shard):
        held = [row for row in pickle.loads((self._folder / f"shard-{shard}").read_bytes()) if row[0] < self._works]
        self._places = dict(self._places) | {work_id: (revision, offset) for _, work_id, revision, offset in held}
        return Changes({work_id: revision for _, work_id, revision, _ in held}, LOG_START)

    def records(self, work_ids):
        return [
            Record(revision, msgpack.unpackb(os.pread(self._records, int.from_bytes(revision[:4]), offset)))
            for revision, offset in map(self._places.pop, work_ids)
        ]


def measure(name, follower, probes):
    follower.search(probes[:1])
    started = time.process_time()
    answers = [follower.search([probe])[0] for probe in probes]
    cpu, memory = (time.process_time() - started) / len(probes), psutil.Process().memory_full_info().pss
    print(f"  {name}: search CPU {cpu * 1000:.1f} ms a query; PSS {memory / 1e6:,.0f} MB", end="")
    print(f", {memory / len(follower.index):,.0f} bytes for each of {len(follower.index):,} works", flush=True)
    return answers


def main(folder, task, works, shards):
    catalog, wanted, started = FileCatalog(folder, works), frozenset(range(shards)), time.process_time()
    packed, timed = pickle.loads((folder / "probes").read_bytes())
    probes = [Probe.from_bytes(probe) for probe in packed[:timed]]
    del packed
    if task in ("save", "first"):
        follower = Follower(catalog)
    else:
        with (folder / "snapshot").open("rb") as file:
            follower = Follower.restore(catalog, file, mapped=True)
    while follower.held - wanted:
        follower.shed_step(follower.held - wanted)
    while follower.served != wanted:
        follower.load_step(wanted)
    loaded = f"loaded in {time.process_time() - started:.1f} s of CPU"

    if task == "first":
        measure(f"first release, {loaded}", follower, probes)
    elif task == "answer":
        answers = measure(f"one matcher of {SHARD_COUNT // shards}, from its snapshot, {loaded}", follower, probes)
        for probe in pickle.loads((folder / "probes").read_bytes())[0][timed:]:
            answers += follower.search([Probe.from_bytes(probe)])
        (folder / "answers").write_bytes(pickle.dumps([[each.to_wire() for each in answer] for answer in answers]))
    else:
        if task == "save":
            measure(f"before its first snapshot, {loaded}", follower, probes[: timed // 4])
        started = time.process_time()
        (folder / "snapshot").unlink(missing_ok=True)
        with (folder / "snapshot").open("wb") as file:
            follower.snapshot(file)
        print(f"  snapshot written in {time.process_time() - started:.1f} s of CPU")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2], int(sys.argv[3]), int(sys.argv[4]))
