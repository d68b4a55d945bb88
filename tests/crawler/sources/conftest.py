from dataclasses import dataclass, field

import pytest

from backends.settings import Settings
from backends.web.address_guard import AddressGuard
from backends.web.client import HttpClient
from crawler.sources import load_source
from crawler.sources.files import read_local


@dataclass
class Walk:
    cursors: list = field(default_factory=list)
    answers: list = field(default_factory=list)

    @property
    def visits(self):
        return [visit for answer in self.answers for visit in answer.visits]

    @property
    def skipped(self):
        return [reason for answer in self.answers for reason in answer.skipped]


@pytest.fixture
def walk():
    """Page through a source to its end, as the crawler does."""
    settings = Settings(allow_networks="127.0.0.0/8", flickr_key="the-key")
    http = HttpClient(AddressGuard(settings.allow_networks), settings.user_agent, 120)

    def to_the_end(name, seed, **options):
        source, walked = load_source(name, settings, options), Walk()
        walked.cursors += source.first(seed)
        for cursor in walked.cursors:
            request = source.request(cursor)
            is_local = cursor.startswith("file:")
            answer = source.parse(
                cursor, read_local(request) if is_local else http.request(request.url, headers=request.headers)
            )
            walked.answers.append(answer)
            walked.cursors += [following for following in answer.cursors if following not in walked.cursors]
        return walked

    return to_the_end
