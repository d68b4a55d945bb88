import pytest

from backends.startup import connect
from tests.support.notices import Complainant, resolve_names
from tests.support.rdap import Registries


@pytest.fixture
def registries(web):
    (found := Registries(web())).usual()
    return found


@pytest.fixture
def backends(settings, smtp, registries):
    changes = smtp.settings | {"rdap_url": registries.url}
    with connect(settings.model_copy(update=changes)) as opened:
        resolve_names(opened, {"blog.example": "127.0.0.1"})
        yield opened


@pytest.fixture
def us(backends, web):
    return Complainant(backends, web())
