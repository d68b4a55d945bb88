import pytest

from tests.support.web import Site


@pytest.fixture
def api(server, studio):
    """A client with the studio's key."""
    return server.client_of(studio.owner)


@pytest.fixture
def operator(server):
    return server.client_of(None)


@pytest.fixture(scope="module")
def empty_archive():
    site = Site()
    site["*"] = "[]"
    yield site
    site.close()


@pytest.fixture
def settings(settings, empty_archive, monkeypatch):
    """Some tests call every route, and none may reach the real Wayback Machine."""
    monkeypatch.setattr("rights.evidence.wayback.INDEX_DELAY_SECONDS", 0)
    return settings.model_copy(update={"wayback_url": empty_archive.url("")})
