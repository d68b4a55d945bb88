"""Which links a crawl follows."""

import re
from urllib.parse import urlsplit

from crawler.control.spec import CrawlSpec
from crawler.urls.normalization import home_of


class Scope:
    """Applies a crawl's site, path, pattern and depth rules. `home` is the host of the seed that led to a URL."""

    def __init__(self, spec: CrawlSpec) -> None:
        self._spec = spec
        self._homes = set() if spec.source else {home_of(seed) for seed in spec.seeds}
        self._include = [re.compile(pattern) for pattern in spec.include]
        self._exclude = [re.compile(pattern) for pattern in spec.exclude]
        self._paths: dict[str, set[str]] = {}
        for seed in spec.seeds if spec.keep_to_path else ():
            self._paths.setdefault(home_of(seed), set()).update(_start_paths(seed))

    def refusal(self, url: str, home: str, depth: int) -> str | None:
        """Return the status that says why the page is out of scope, such as "off_site", or None if it is in scope."""
        if not self.is_on_site(url, home):
            return "off_site"
        if self._paths and not self._is_on_path(url, home):
            return "off_path"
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
        """Return whether the URL passes both the include and the exclude patterns."""
        is_included = not self._include or any(pattern.search(url) for pattern in self._include)
        return is_included and not self.excludes(url)

    def excludes(self, url: str) -> bool:
        return any(pattern.search(url) for pattern in self._exclude)

    def reaches(self, depth: int) -> bool:
        """Return whether this depth is within the crawl's depth limit."""
        return self._spec.depth is None or depth <= self._spec.depth

    def _is_on_path(self, url: str, home: str) -> bool:
        host, path = home_of(url), urlsplit(url).path
        # A seed that redirects to another host takes its path along.
        starts = self._paths.get(host) or (set().union(*self._paths.values()) if host == home else ())
        return any(path == start or path.startswith(f"{start}/") for start in starts)


def _start_paths(seed: str) -> set[str]:
    """Return the path prefixes that a seed allows, without a closing slash. /gallery/2.html allows its folder, but
    /gallery.html does not allow the whole site.
    """
    path = urlsplit(seed).path
    folder, _, name = path.rpartition("/")
    if not (page := re.fullmatch(r"(.+)\.(?:s?html?|php|aspx?|jsp)", name, re.IGNORECASE)):
        return {path.removesuffix("/")}
    return {folder} if folder or page[1].lower() in ("index", "default") else {path, f"/{page[1]}"}
