"""Work that hangs: in a prefork worker, in a thread of a worker, and in a command."""

import os
import re
import subprocess
import sys
import threading
import time

import av
import pytest

from backends.jobs.ledger import NewJob
from backends.jobs.time_limits import KILLED_EXIT_CODE, TimeLimit, note_progress
from backends.monitoring import metrics
from backends.startup import connect
from copyhound.operations.parallel import map_on_cores
from matcher.service import shard_health
from matcher.video.reading import open_video
from rights.accounts.owners import Owners
from tests.support.commands import run
from tests.support.crashing import crashing_picture
from tests.support.pictures import jpeg, photo
from tests.support.pipeline import page, running
from tests.support.waiting import eventually
from workers.jobs import JobResult, run_job

THREAD_WORKER = """
import re, threading, time
from backends.startup import connect
from backends.settings import load_settings
from backends.jobs.time_limits import note_progress
from workers.app import work
from workers.jobs import JobResult

def handle(job):
    if job.payload == b"hang":
        threading.Event().wait()
    if job.payload == b"freeze":
        re.match("(a+)+b", "a" * 99)
    for _ in range(8):  # Longer than the limit, and still running when the other job passes it.
        time.sleep(0.5)
        note_progress()
    return JobResult()

with connect(load_settings()) as backends:
    work(backends, "webhooks", {"deliver": handle}, threading.Event())
"""


def timeouts(backends):
    return sum(total for _, labels, total in metrics.counters(backends) if labels.get("result") == "timed_out")


def limited(settings, seconds):
    return settings.model_copy(update={"job_seconds": seconds, "fetch_seconds": 0.1})


def test_a_job_past_its_limit_is_given_back_and_its_lease_is_not_renewed(settings):
    with connect(limited(settings, 0.2)) as backends:
        backends.ledger.submit(new := NewJob("identify", b""))
        timed_out = threading.Event()

        def hang(job):
            assert timed_out.wait(60)
            claimed.append(eventually(lambda: backends.ledger.sweep() or backends.ledger.claim(new.id)))
            return JobResult()

        claimed = []
        run_job(backends, new.id, hang, on_timeout=timed_out.set)
        assert [job.crashes for job in claimed] == [1]
        assert backends.ledger.pending() == 1 and timeouts(backends) == 1


def test_progress_extends_a_limit_up_to_its_total(monkeypatch):
    now = [0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    for has_total, left_at_the_end in ((True, -1), (False, 10)):
        now[0] = 0
        with TimeLimit(10, extra_seconds=5, has_total=has_total) as limit:
            assert limit.seconds_left == 15
            now[0] = 9
            note_progress()
            assert limit.seconds_left == 10
            now[0] = 1001
            note_progress()
            assert limit.seconds_left == left_at_the_end


@pytest.mark.parametrize(("fault", "status"), [("hang", 1), ("freeze", KILLED_EXIT_CODE)])
def test_a_worker_with_a_hung_thread_exits_to_be_restarted(settings, backends, fault, status):
    if fault == "hang":
        backends.ledger.submit(NewJob("deliver", b"innocent"))
    backends.ledger.submit(NewJob("deliver", fault.encode()))
    environment = os.environ | limited(settings, 2).environment()
    assert subprocess.run([sys.executable, "-c", THREAD_WORKER], env=environment, timeout=120).returncode == status
    assert backends.ledger.pending() == 1


@pytest.mark.parametrize("fault", ["hang", "freeze"])
def test_a_picture_that_hangs_its_decoder_is_set_aside_and_its_batch_goes_on(
    request, settings, tmp_path, web, monkeypatch, fault
):
    if fault == "freeze" and not request.config.getoption("--all-faults"):
        pytest.skip("runs with --all-faults")
    site = web()
    site["/"], site["/copy.jpg"], site["/other.jpg"] = page("/fatal.jpg", "/copy.jpg", "/other.jpg"), jpeg(1), jpeg(2)
    site["/fatal.jpg"] = crashing_picture(tmp_path, monkeypatch, fault)
    settings = settings.model_copy(update={"job_seconds": 4, "lease_seconds": 8})
    with connect(settings) as backends, running(backends) as pipeline:
        owner = pipeline.owner(sea=jpeg(1))
        eventually(lambda: shard_health(backends)["ready"])
        crawl_id = pipeline.crawl(site.url("/"))["id"]
        assert backends.ledger.tally(crawl_id) == {"matched": 1, "no_match": 1, "set_aside": 1}
        (problem,) = backends.ledger.problems(crawl_id)
        assert problem.url == site.url("/fatal.jpg") and "time limit of 4 s" in problem.detail
        assert len(pipeline.findings(owner)) == 1
        eventually(lambda: timeouts(backends) >= 4)


def test_only_the_culprits_fail_and_finished_items_are_not_run_again(tmp_path):
    def work(chunk):
        for item in chunk:
            if item == "hang":
                threading.Event().wait()
            if item == "crash":
                os._exit(1)
            (tmp_path / item).touch(exist_ok=False)
        return list(chunk)

    def results(*items):
        return list(map_on_cores(work, items, 2, lambda _: "crashed", lambda _: "timed out", seconds=2))

    assert results("hang", "a", "b") == ["timed out", "a", "b"]
    assert results("crash") == ["crashed"]


@pytest.mark.parametrize("command", ["check", "works add --owner Studio", "hash", "compare"])
def test_a_command_names_the_file_that_hangs_and_reads_the_others(settings, backends, tmp_path, monkeypatch, command):
    (fatal := tmp_path / "fatal.jpg").write_bytes(crashing_picture(tmp_path, monkeypatch, "freeze"))
    (good := tmp_path / "good.jpg").write_bytes(jpeg(1))
    Owners(backends).add("Studio")
    result = run(limited(settings, 3), *command.split(), fatal, good, "--json", status=1)
    assert re.search("fatal.jpg.*time limit", result.stdout + result.stderr)
    if command != "compare":
        assert ["error" in line for line in result.lines] == [True, False]


def test_a_video_may_take_longer_than_the_limit_but_one_frame_may_not(tmp_path, monkeypatch):
    with av.open(path := tmp_path / "video.mp4", "w") as container:
        stream = container.add_stream("mpeg4", rate=10, width=96, height=72)
        for frame in [*(av.VideoFrame.from_image(photo(number, (96, 72))) for number in range(10)), None]:
            container.mux(stream.encode(frame))
    now = [0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    with TimeLimit(10, extra_seconds=600) as limit, open_video(path) as video:
        for _ in video.frames():
            assert 0 < limit.seconds_left <= 10
            now[0] += 4
    assert now[0] == 40
