"""What the sources that search a web archive by domain share. None of them sends a request to the site itself."""

import re
from collections.abc import Callable
from dataclasses import replace
from urllib.parse import urlsplit

from backends.errors import InputRefused
from backends.web.archives import Archive
from backends.web.captures import Capture
from backends.web.rate_limits import host_of
from crawler.harvest import harvest
from crawler.harvest.collector import describe_losses
from crawler.harvest.urls import web_url
from crawler.sources.source import PageMedia, Source, SourcePage

PAGE_TYPES = ("text/html", "application/xhtml+xml", "application/pdf")


class ArchiveSource(Source):
    """The base class of the sources that look a domain up in a web archive's index."""

    obeys_robots = False

    def follows(self, url: str, target: str) -> bool:
        return host_of(target) == host_of(url)

    def index_query(self, seed: str) -> dict[str, str]:
        """Return the index's query parameters for a seed.

        A domain includes its subdomains, and a URL with a path includes everything under it.
        """
        written = seed.strip().removeprefix("*.").removesuffix("*")
        url = web_url(written if "://" in written else f"https://{written}")
        if not url or not re.search(r"[.:]", (parts := urlsplit(url)).netloc):
            raise InputRefused(f"{seed[:200]!r} is not a domain. Write it like example.org or example.org/blog/.")
        if parts.path == "/":
            return {"url": parts.netloc.removeprefix("www."), "matchType": "domain", "output": "json"}
        return {"url": parts.netloc + parts.path, "matchType": "prefix", "output": "json"}

    def chosen(self, option: str, *choices: str) -> str:
        """Return an option's value. Raises `InputRefused` if it is not one of `choices`."""
        if self.options[option] not in choices:
            raise InputRefused(f"The option {option} must be {' or '.join(choices)}.")
        return self.options[option]


def archived_page(page: Capture, location: str, archive: Archive, address_of: Callable[[str], str]) -> SourcePage:
    """Harvest a page that an archive holds at `location`. `address_of` maps a picture's URL to the archive's URL."""
    found = harvest(page)
    skipped = {"partly_read_page": 1} if describe_losses(found.skipped) else {}
    sightings = []
    for sighting in found.sightings:
        if sighting.url == page.url:
            sightings.append(replace(sighting, data=page.body))
        elif sighting.data is None:
            sightings.append(
                replace(sighting, url=address_of(sighting.url), original_url=sighting.url, archive=archive)
            )
        else:
            sightings.append(sighting)
    visits = [PageMedia(page.url, found.title, sightings, page, archive=location)] if sightings else []
    return SourcePage(visits, skipped=skipped)
