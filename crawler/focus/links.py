"""Judges a page's links by the words in and around them."""

import threading
import time
from collections.abc import Iterable, Mapping
from urllib.parse import unquote, urlsplit

from backends.connections import Backends
from backends.jobs.sightings import Sighting
from crawler.focus.anchors import file_name_of
from crawler.focus.terms import TermIndex, descriptions_of_works
from crawler.harvest import Harvest

TERMS_CACHE_SECONDS = 3600
_MAX_PICTURES = 50
# The weight of the page's own title and pictures in the score of each of its links.
_PAGE_SHARE = 0.2


class LinkScorer:
    """Scores the links of one crawl in one process. Its threads share one index of the works' words."""

    def __init__(self, backends: Backends, owner_id: str | None) -> None:
        self._backends = backends
        self._owner_id = owner_id
        self._lock = threading.Lock()
        self._terms: TermIndex | None = None
        self._loaded_at = 0.0

    def fits(self, found: Harvest, addresses: Mapping[str, str], texts: Mapping[str, str]) -> dict[str, float]:
        """Return a relevance score from 0 to 1 for each link, keyed by URL.

        `addresses` and `texts` give each link's normalised URL and its words, keyed by the link as it appears in
        `found`.
        """
        terms = self._current_terms()
        of_page = max(map(terms.fit, [found.title, *_descriptions(found.sightings)])) * _PAGE_SHARE
        fits: dict[str, float] = {}
        for link, url in addresses.items():
            own_words = f"{texts.get(link, '')} {_last_segments(url)}"
            fit = max(map(terms.fit, [own_words, *_descriptions(found.elsewhere.get(link, []))]))
            fits[url] = max(fits.get(url, 0), fit + (1 - fit) * of_page)
        return fits

    def _current_terms(self) -> TermIndex:
        with self._lock:
            if not self._terms or time.monotonic() - self._loaded_at > TERMS_CACHE_SECONDS:
                self._terms = TermIndex(descriptions_of_works(self._backends, self._owner_id))
                self._loaded_at = time.monotonic()
            return self._terms


def _descriptions(pictures: list[Sighting]) -> Iterable[str]:
    for picture in pictures[:_MAX_PICTURES]:
        yield f"{picture.alt} {file_name_of(picture.url)} {picture.credit} {picture.caption}"


def _last_segments(url: str) -> str:
    """Return the part of a URL that names its subject. Earlier segments are the same for a whole section."""
    parts = urlsplit(url)
    return unquote(" ".join([*parts.path.rstrip("/").split("/")[-2:], parts.query]))
