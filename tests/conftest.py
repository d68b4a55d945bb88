import gc
import os
import re
import shutil
import socket
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest
from hypothesis import HealthCheck
from hypothesis import settings as hypothesis_settings
from hypothesis.internal.conjecture import providers
from redis import Redis

from backends.redis_store.embedded import EmbeddedServer
from backends.settings import PREFIX, Settings
from backends.startup import connect
from tests.support.postgres import Postgres, postgres_programs
from tests.support.stores import Cluster, Node
from tests.support.web import Site

hypothesis_settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=50, suppress_health_check=list(HealthCheck)
)
hypothesis_settings.load_profile("seeded")
# Hypothesis mixes in constants from whichever modules are imported, which would make the examples depend on test order.
providers._get_local_constants = lambda: providers._local_constants

# A developer's own settings must never point a test at real data.
for name in [name for name in os.environ if name.startswith(PREFIX)]:
    del os.environ[name]


@pytest.fixture(autouse=True)
def _no_outside_names(monkeypatch):
    """Fails a test that would ask a name server, as it would if a default address such as an archive's were in use."""
    resolve, asked = socket.getaddrinfo, []

    def resolve_locally(host, *arguments, **options):
        if isinstance(host, str) and re.search(r"\.(?!localhost$)[a-z][a-z0-9-]*$", host.lower().rstrip(".")):
            asked.append(host)
            raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
        return resolve(host, *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", resolve_locally)
    yield
    assert [host for host in asked if not re.search(r"\b(example|invalid|test)(\.(com|org|net))?\.?$", host)] == []


def pytest_collection_finish():
    """Spares the garbage collector its walks over every imported module and collected test."""
    gc.freeze()
    gc.set_threshold(20_000)


def pytest_addoption(parser):
    parser.addoption("--store", choices=["embedded", "redis", "cluster"], default="embedded")
    parser.addoption("--database", choices=["sqlite", "postgresql"], default="sqlite", help="for tests of one kind")
    parser.addoption("--all-faults", action="store_true", help="run the long fault tests too")


@pytest.fixture(scope="session")
def store(request, tmp_path_factory):
    """The URLs of the Redis and the broker that this run's tests share."""
    kind, folder = request.config.getoption("--store"), tmp_path_factory.mktemp("store")
    with ExitStack() as stack:
        if kind == "embedded":
            server = EmbeddedServer(folder)
            stack.enter_context(server.in_use())
            yield {"redis_url": server.url, "broker_url": server.url}
            return
        assert shutil.which("redis-server"), f"--store={kind} needs redis-server on PATH"
        records, broker = (Cluster if kind == "cluster" else Node)(folder / "records"), Node(folder / "broker")
        stack.callback(records.kill)
        stack.callback(broker.kill)
        yield {"redis_url": records.url, "broker_url": broker.url}


@pytest.fixture(scope="session")
def postgres():
    """A PostgreSQL server that this run's tests share."""
    if not postgres_programs():
        pytest.skip("PostgreSQL is not installed")
    with Postgres() as server:
        yield server


def pytest_generate_tests(metafunc):
    if metafunc.definition.get_closest_marker("both_databases") and "database" in metafunc.fixturenames:
        metafunc.parametrize("database", ["sqlite", "postgresql"], indirect=True)


def _database_url(request, kind):
    return request.getfixturevalue("postgres").emptied() if kind == "postgresql" else None


@pytest.fixture
def database(request):
    """The URL of an empty database, or None for SQLite in the home. `both_databases` runs a test with each."""
    return _database_url(request, getattr(request, "param", request.config.getoption("--database")))


def _emptied(store, folder, database_url):
    loopback = {"allow_networks": "127.0.0.0/8", "crawl_delay": 0, "cores": 2}
    settings = Settings(home=folder / "home", database_url=database_url, **loopback, **store)
    with connect(settings, restoring=True) as backends, Redis.from_url(store["broker_url"]) as broker:
        backends.redis.flushall()
        broker.flushall()
    return settings


@pytest.fixture
def settings(store, tmp_path, database):
    """An empty store and home, with loopback allowed. Change it with `model_copy(update=...)`."""
    return _emptied(store, tmp_path, database)


@pytest.fixture(scope="module")
def pipeline(request, store, tmp_path_factory):
    """Every role but the API, running for a whole module, which must not also use `settings`: that empties it."""
    from tests.support.pipeline import running

    url = _database_url(request, request.config.getoption("--database"))
    with connect(_emptied(store, tmp_path_factory.mktemp("pipeline"), url)) as opened, running(opened) as started:
        yield started


@pytest.fixture
def backends(settings):
    with connect(settings) as opened:
        yield opened


@pytest.fixture
def smtp():
    """A MailServer. Its `settings` make Copyhound send to it."""
    from tests.support.mail import MailServer

    with MailServer() as server:
        yield server


@pytest.fixture
def mailing(settings, smtp):
    """Like `backends`, with mail going to `smtp`."""
    from tests.support.mail import PUBLIC_URL

    with connect(settings.model_copy(update=smtp.settings | {"public_url": PUBLIC_URL})) as opened:
        yield opened


@pytest.fixture
def web():
    """`web()` or `web("127.0.0.2")` starts a Site."""
    with ExitStack() as stack:

        def start(*arguments):
            site = Site(*arguments)
            stack.callback(site.close)
            return site

        yield start


@pytest.fixture
def small_disk(tmp_path):
    (folder := tmp_path / "disk").mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=64m", "tmpfs", folder], capture_output=True).returncode:
        pytest.skip("mounting a small disk needs root")
    yield folder
    subprocess.run(["umount", "--lazy", folder], check=True)


@pytest.fixture(scope="session")
def shared():
    """Other people's test data, kept beside the project."""
    folder = Path(__file__).parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the shared test data is not here")
    return folder
