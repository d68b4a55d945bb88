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
