"""Which links a crawl follows."""

import re

from crawler.addresses import home_of
from crawler.spec import CrawlSpec


class Scope:
    """`home` is always the host of the seed that led to a URL."""

    def __init__(self, spec: CrawlSpec) -> None:
        self._spec = spec
        self._homes = set() if spec.source else {home_of(seed) for seed in spec.seeds}
        self._include = [re.compile(pattern) for pattern in spec.include]
        self._exclude = [re.compile(pattern) for pattern in spec.exclude]

    def refusal(self, url: str, home: str, depth: int) -> str | None:
        """The status of a page that is not to be fetched."""
        if not self.is_on_site(url, home):
            return "off_site"
        if not self.selects(url):
            return "excluded"
        return None if self.reaches(depth) else "too_deep"

    def is_on_site(self, url: str, home: str) -> bool:
        if self._spec.scope == "any":
            return True
        labels = home_of(url).split(".")
        parents = (".".join(labels[n:]) for n in range(len(labels) if self._spec.scope == "site" else 1))
        return any(name == home or name in self._homes for name in parents)

    def selects(self, url: str) -> bool:
        is_included = not self._include or any(pattern.search(url) for pattern in self._include)
        return is_included and not self.excludes(url)

    def excludes(self, url: str) -> bool:
        return any(pattern.search(url) for pattern in self._exclude)

    def reaches(self, depth: int) -> bool:
        return self._spec.depth is None or depth <= self._spec.depth
