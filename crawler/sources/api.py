"""The base class and the helpers of the sources that read JSON APIs."""

import json
from abc import abstractmethod
from typing import Any, ClassVar
from urllib.parse import SplitResult, parse_qsl, urlencode, urlsplit

from pydantic_core import from_json

from backends.errors import InputRefused
from backends.web.captures import Capture
from crawler.harvest.collector import Collector
from crawler.harvest.markup import clean_text
from crawler.harvest.urls import BaseUrl, same_site, web_url
from crawler.sources.source import PageMedia, Source, SourcePage, TryLater


class UnexpectedAnswer(InputRefused):
    """A 200 that is not JSON. The crawler retries it if the source was working until then."""


class JsonSource(Source):
    """A source whose answers are JSON. It turns failures, and answers of the wrong shape, into clear errors."""

    service: ClassVar[str]

    def parse(self, cursor: str, capture: Capture) -> SourcePage:
        if (page := self.instead_of_reading(cursor, capture)) is not None:
            return page
        host = urlsplit(cursor).netloc
        if capture.status in (401, 403):
            raise InputRefused(f"{host} keeps this from the public (HTTP {capture.status}). Crawl its pages instead.")
        advice = f"Check that the seed is a {self.service} site, or crawl its pages instead."
        if capture.status != 200:
            raise InputRefused(f"{host} answered HTTP {capture.status}. {advice}")
        refusal = f"{host} did not answer as {self.service} does. {advice}"
        try:
            answer = json.loads(capture.body)
        except (ValueError, RecursionError) as error:
            if _is_cut_short(capture.body):
                raise TryLater(f"{host} sent an answer that was cut short.") from error
            raise UnexpectedAnswer(refusal) from error
        try:
            return self.read(cursor, answer, capture)
        except (ValueError, TypeError, LookupError, AttributeError, RecursionError, OverflowError) as error:
            raise InputRefused(refusal) from error

    def instead_of_reading(self, cursor: str, capture: Capture) -> SourcePage | None:
        """Handle a response that is not a page of results, such as by naming a fallback URL.

        Return None to have the response parsed as JSON and passed to `read`.
        """
        return None

    @abstractmethod
    def read(self, cursor: str, answer: Any, capture: Capture) -> SourcePage:
        """Convert one page of results, already parsed from JSON, to a `SourcePage`."""


def _is_cut_short(body: bytes) -> bool:
    """Return whether the text is JSON as far as it goes."""
    if not body.lstrip().startswith((b'{"', b"[{")):
        return False
    try:
        from_json(body.decode(errors="ignore"))
    except ValueError as error:
        return str(error).startswith("EOF while parsing")
    return False


def split_seed_url(seed: str) -> SplitResult:
    """Split a seed URL into its parts. Raises `InputRefused` if it is not an http(s) URL."""
    url = web_url(seed)
    if url is None:
        raise InputRefused(f"{seed!r} is not a web address. Give one that starts with https:// or http://.")
    return urlsplit(url)


def query_of(url: str) -> dict[str, str]:
    return dict(parse_qsl(urlsplit(url).query))


def with_query(url: str, /, **parameters: object) -> str:
    """Return the URL with these parameters added or replaced. None removes one."""
    merged = {name: value for name, value in (query_of(url) | parameters).items() if value is not None}
    return urlsplit(url)._replace(query=urlencode(merged), fragment="").geturl()


def same_site_collector(capture: Capture, *references: str | None) -> Collector:
    """Return a collector for the first reference that is on the responding site, or else for the response's URL.

    A site is not trusted to say what other sites show.
    """
    base = BaseUrl(capture.url)
    urls = (base.resolve(reference) for reference in references if reference)
    return Collector(next((url for url in urls if url and same_site(url, capture.url)), capture.url))


def visits_of(pages: list[tuple[Collector, str | None]]) -> list[PageMedia]:
    """Convert (collector, title) pairs to `PageMedia`, leaving out the pages with no media."""
    visits = (PageMedia(page.url, clean_text(title), page.finish().sightings) for page, title in pages)
    return [visit for visit in visits if visit.sightings]
