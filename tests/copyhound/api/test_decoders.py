"""Uploads are read outside the API's process."""

import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import httpx
import psutil
import pytest

from backends.errors import TooLarge
from copyhound.api.decoders import DecoderCrashed, DecoderPool
from copyhound.operations.searching import FallbackSearch
from copyhound.roles.serving import address_of, listen
from copyhound.roles.supervisor import Supervisor
from rights.accounts.credentials import Credentials
from rights.accounts.owners import Owners
from tests.support.api import ok
from tests.support.crashing import crashing_picture
from tests.support.decoder_tasks import fail, grow, hang, own_pid
from tests.support.pictures import jpeg
from tests.support.waiting import eventually, is_gone


@pytest.fixture
def pool(backends):
    pool = DecoderPool(backends.settings.model_copy(update={"job_seconds": 1}), FallbackSearch(backends))
    yield pool
    pool.close()


def test_a_child_outlives_errors_and_is_replaced_when_it_dies_or_grows(pool):
    first = psutil.Process(pool.run(own_pid))
    with pytest.raises(TooLarge, match="Split it"):
        pool.run(fail, TooLarge("Split it."))
    with pytest.raises(RuntimeError, match="KeyError"):
        pool.run(fail, KeyError())
    assert pool.run(own_pid) == first.pid != os.getpid()
    first.kill()
    eventually(lambda: not pool._idle[0].process.is_alive())
    grown = pool.run(grow)
    assert pool.run(own_pid) not in (first.pid, grown)
    with pytest.raises(DecoderCrashed, match="time limit"):
        pool.run(hang)
    last = psutil.Process(pool.run(own_pid))
    pool.close()
    assert is_gone(last)


def test_fatal_files_are_refused_alone_and_keep_no_other_owner_waiting(backends, tmp_path, monkeypatch):
    crash, freeze = (crashing_picture(tmp_path, monkeypatch, fault) for fault in ("crash", "freeze"))
    keys = {name: Credentials(backends).add_key(Owners(backends).add(name).id)[1] for name in ("Heavy", "Light")}

    def upload(owner, route, *contents):
        files = [("files", (f"{number}.jpg", content)) for number, content in enumerate(contents)]
        headers = {"Authorization": f"Bearer {keys[owner]}"}
        return ok(httpx.post(f"{url}/api/v1/{route}", files=files, headers=headers, timeout=180, trust_env=False))[
            "items"
        ]

    def frozen():
        return [child for child in api.children(recursive=True) if (tmp_path / "startup" / str(child.pid)).exists()]

    with (
        ThreadPoolExecutor() as clients,
        listen("127.0.0.1", 0) as listener,
        Supervisor(backends, ["api"], listener=listener) as supervisor,
    ):
        supervisor.tend()
        url, api = address_of(listener), psutil.Process(supervisor.pids()["api"])
        for route, good in (("works", "registered"), ("check", "ok")):
            fatal, other = upload("Light", route, crash, jpeg(1))
            assert "crashed" in fatal["error"] and other["status"] == good

        heavy = [clients.submit(upload, "Heavy", "check", freeze) for _ in range(5)]
        eventually(lambda: len(frozen()) == backends.settings.cores)
        assert len(upload("Light", "check", jpeg(1))[0]["matches"]) == 1
        assert len(frozen()) == backends.settings.cores and not any(request.done() for request in heavy)

        def release():
            for child in frozen():
                with suppress(psutil.NoSuchProcess):
                    child.kill()
            return all(request.done() for request in heavy)

        eventually(release)
        assert [request.result()[0]["status"] for request in heavy] == ["unreadable"] * 5
        assert not is_gone(api)
        descendants = api.children(recursive=True)
    eventually(lambda: all(map(is_gone, descendants)))


@pytest.mark.parametrize(
    ("route", "field", "content"),
    [
        ("/works", "manifest", b"file,title\nsea.jpg,Sea"),
        ("/works/import", "file", b"pdq\n" + b"f0" * 32),
        ("/licenses/import", "file", b"work,licensee,sites\nHarbour,Daily,example.org"),
    ],
)
def test_tables_are_not_read_in_the_api_process(api, monkeypatch, route, field, content):
    monkeypatch.setattr("csv.reader", None)
    ok(api.post(route, files={"files": ("sea.jpg", jpeg(1)), field: ("table.csv", content)}))
