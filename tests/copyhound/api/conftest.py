import pytest


@pytest.fixture
def api(server, studio):
    """A client with the studio's key."""
    return server.client_of(studio.owner)


@pytest.fixture
def operator(server):
    return server.client_of(None)
