import os
import shutil
from contextlib import ExitStack
from pathlib import Path

import pytest
from hypothesis import HealthCheck
from hypothesis import settings as hypothesis_settings
from hypothesis.internal.conjecture import providers
from redis import Redis

from backends.connections import connect
from backends.embedded import EmbeddedServer
from backends.settings import PREFIX, Settings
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


def pytest_addoption(parser):
    parser.addoption("--store", choices=["embedded", "redis", "cluster"], default="embedded")
    parser.addoption("--all-faults", action="store_true", help="run the long fault tests too")


@pytest.fixture(scope="session")
def store(request, tmp_path_factory):
    """The URLs of the records' server and the broker that this run's tests share."""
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


def _emptied(store, folder):
    settings = Settings(home=folder / "home", allow_networks="127.0.0.0/8", crawl_delay=0, cores=2, **store)
    with connect(settings, restoring=True) as backends, Redis.from_url(store["broker_url"]) as broker:
        backends.redis.flushall()
        broker.flushall()
    return settings


@pytest.fixture
def settings(store, tmp_path):
    """An empty store and home, with loopback allowed. Change it with `model_copy(update=...)`."""
    return _emptied(store, tmp_path)


@pytest.fixture(scope="module")
def pipeline(store, tmp_path_factory):
    """Every role but the API, running for a whole module, which must not also use `settings`: that empties it."""
    from tests.support.pipeline import running

    with connect(_emptied(store, tmp_path_factory.mktemp("pipeline"))) as opened, running(opened) as started:
        yield started


@pytest.fixture
def backends(settings):
    with connect(settings) as opened:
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


@pytest.fixture(scope="session")
def shared():
    """Other people's test data, kept beside the project."""
    folder = Path(__file__).parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the shared test data is not here")
    return folder
