import pytest

from tests.support.api import serving
from tests.support.findings import Studio


@pytest.fixture
def server(backends):
    with serving(backends) as started:
        yield started


@pytest.fixture
def studio(backends):
    return Studio(backends)


@pytest.fixture
def api(server, studio):
    """A client with the studio's key."""
    return server.client_of(studio.owner)


@pytest.fixture
def operator(server):
    return server.client_of(None)
