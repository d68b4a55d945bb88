"""Gathers what the readers of one document find: resolved, without repeats, and within limits."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from w3lib.url import parse_data_uri

from backends.jobs.sightings import Sighting
from crawler.harvest.urls import BaseUrl, kind_by_name, kind_by_type, over_https, picture_family

MAX_SIGHTINGS = 10_000
MAX_LINKS = 50_000  # As many as a sitemap may hold.
MAX_EMBEDDED_BYTES = 64 << 20
MIN_EMBEDDED_BYTES = 400  # Spacers and blurred stand-ins are smaller than this.

Follow = Literal["links", "frames", "stylesheets", "listings"]
MediaKind = Literal["picture", "video"]


class SkipCounts(dict[str, int]):
    """What was left out, counted by reason, with the names of the limits behind the reason "over_limit"."""

    def __init__(self) -> None:
        super().__init__()
        self.limits: list[str] = []

    def add(self, reason: str, times: int = 1) -> None:
        self[reason] = self.get(reason, 0) + times

    def name_limit(self, limit: str) -> None:
        if limit not in self.limits:
            self.limits.append(limit)

    def merge(self, other: "SkipCounts") -> None:
        for reason, times in other.items():
            self.add(reason, times)
        for limit in other.limits:
            self.name_limit(limit)


def limits_in(skipped: Mapping[str, int]) -> list[str]:
    """Return the names of the limits that were reached while reading a document."""
    return skipped.limits if isinstance(skipped, SkipCounts) else []


def describe_losses(skipped: Mapping[str, int]) -> list[str]:
    """Return a sentence for each reason that means a picture or a page may have been missed."""
    limits = limits_in(skipped)
    sentences = [f"Cut at the limit of {limit}." for limit in limits]
    for reason, times in skipped.items():
        if reason.startswith("unreadable") or reason == "broken_listing" or (reason == "over_limit" and not limits):
            sentences.append(f"Skipped {times} ({reason}).")
    return sentences


@dataclass
class Harvest:
    """The media, links and metadata that were extracted from one document."""

    sightings: list[Sighting] = field(default_factory=list)
    links: list[str] = field(default_factory=list)  # Pages to follow.
    frames: list[str] = field(default_factory=list)
    stylesheets: list[str] = field(default_factory=list)
    listings: list[str] = field(default_factory=list)  # Sitemaps and feeds.
    elsewhere: dict[str, list[Sighting]] = field(default_factory=dict)  # What a listing says other pages show.
    title: str = ""
    skipped: dict[str, int] = field(default_factory=dict)  # What was left out, counted by reason.
    nofollow: bool = False
    canonical: str = ""


class Description(NamedTuple):
    """The text and the size hints that a page gives for one picture."""

    alt: str = ""
    caption: str = ""
    credit: str = ""
    link: str | None = None  # These three are as in `Sighting`.
    offered_width: int | None = None
    offered_scale: float = 1


UNDESCRIBED = Description()


class Collector:
    """Builds a `Harvest`: it resolves references, removes duplicates and applies the limits."""

    def __init__(self, url: str, encoding: str = "utf-8") -> None:
        self.url = url.partition("#")[0]
        self.base = BaseUrl(self.url, encoding)
        self.title = ""
        self.nofollow = False
        self.canonical = ""
        self.enclosing_link: str | None = None  # While an element's style is read, the page that it is a teaser for.
        self._upgrades_requests = False
        self.skipped = SkipCounts()
        self.elsewhere: dict[str, list[Sighting]] = {}
        self._sightings: dict[str, Sighting] = {}
        self._followed: dict[Follow, dict[str, None]] = {"links": {}, "frames": {}, "stylesheets": {}, "listings": {}}
        self._embedded_bytes = 0

    def add(self, reference: str, description: Description = UNDESCRIBED, kind: MediaKind = "picture") -> None:
        """Add a picture or video by its reference, which may be relative or a data: URI."""
        if description.link is None:
            description = description._replace(link=self.enclosing_link)
        scheme = reference.lstrip()[:5].lower()
        if scheme == "data:":
            self._add_data_uri(reference.strip(), description)
        elif scheme == "blob:":
            self.skip("made_by_script")
        elif url := self.base.resolve(reference):
            if kind == "video" and kind_by_name(url) == "other":
                self.skip("unsupported_stream")
            else:
                self.keep(Sighting(over_https(url) if self._upgrades_requests else url, kind, **description._asdict()))

    def embed(
        self, name: str, data: bytes, description: Description = UNDESCRIBED, kind: MediaKind = "picture"
    ) -> None:
        """Add a picture or video whose bytes are inside the document."""
        if name not in self._sightings:
            if self._embedded_bytes + len(data) > MAX_EMBEDDED_BYTES:
                self.reach_limit(f"{MAX_EMBEDDED_BYTES >> 20} MiB of embedded pictures")
                return
            self._embedded_bytes += len(data)
        self.keep(Sighting(name, kind, data=data, **description._asdict()))

    def keep(self, sighting: Sighting) -> None:
        """Add a sighting. If its URL is already known, only the details that were missing are filled in."""
        if known := self._sightings.get(sighting.url):
            self._sightings[sighting.url] = replace(
                known,
                alt=known.alt or sighting.alt,
                caption=known.caption or sighting.caption,
                credit=known.credit or sighting.credit,
                link="" if "" in (known.link, sighting.link) else known.link or sighting.link,
                offered_width=max(known.offered_width or 0, sighting.offered_width or 0) or None,
                offered_scale=max(known.offered_scale, sighting.offered_scale),
            )
        elif len(self._sightings) < MAX_SIGHTINGS:
            self._sightings[sighting.url] = sighting
        else:
            self.reach_limit(f"{MAX_SIGHTINGS:,} pictures and videos")

    def follow(self, role: Follow, reference: str) -> None:
        """Add a link, frame, stylesheet or listing to fetch next."""
        if (url := self.base.resolve(reference)) and url != self.url:
            if len(self._followed[role]) < MAX_LINKS or url in self._followed[role]:
                self._followed[role][url] = None
            else:
                self.reach_limit(f"{MAX_LINKS:,} {role}")

    def obey_policy(self, content_security_policy: str) -> None:
        """Rewrite later http:// media URLs to https:// if the policy has upgrade-insecure-requests."""
        self._upgrades_requests |= "upgrade-insecure-requests" in content_security_policy.lower()

    def skip(self, reason: str) -> None:
        self.skipped.add(reason)

    def reach_limit(self, limit: str) -> None:
        """Count something as left out because of `limit`, which is a phrase such as "2,000 pages"."""
        self.skip("over_limit")
        self.skipped.name_limit(limit)

    def finish(self) -> Harvest:
        return Harvest(
            sightings=self._sightings_with_links(),
            links=list(self._followed["links"]),
            frames=list(self._followed["frames"]),
            stylesheets=list(self._followed["stylesheets"]),
            listings=list(self._followed["listings"]),
            elsewhere=self.elsewhere,
            title=self.title,
            skipped=self.skipped,
            nofollow=self.nofollow,
            canonical=self.canonical,
        )

    def _sightings_with_links(self) -> list[Sighting]:
        """Return the sightings, giving each that has no `link` the link of another size of the same picture.

        A picture has no link if only metadata or the browser named it.
        """
        sightings = list(self._sightings.values())
        if not any(each.link for each in sightings) or all(each.link is not None for each in sightings):
            return sightings
        links = {picture_family(each.url): each.link for each in sightings if each.link is not None}
        return [
            replace(each, link=links.get(picture_family(each.url))) if each.link is None else each for each in sightings
        ]

    def _add_data_uri(self, uri: str, description: Description) -> None:
        try:
            parsed = parse_data_uri(uri)
        except ValueError:
            self.skip("broken_data_uri")
            return
        # Browsers look at a picture's bytes, not its declared type, so only fonts and the like are ruled out.
        kind = kind_by_type(parsed.media_type) or ("picture" if "octet-stream" in parsed.media_type else None)
        if kind is None:
            return
        if len(parsed.data) < MIN_EMBEDDED_BYTES or ("svg" in parsed.media_type and b"data:image/" not in parsed.data):
            self.skip("placeholder")
        else:
            self.embed(
                f"{self.url}#data-{hashlib.sha256(parsed.data).hexdigest()[:16]}", parsed.data, description, kind
            )
