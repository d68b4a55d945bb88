"""Sources: ways to reach pictures that links do not lead to. Other packages add theirs by entry point."""

from collections.abc import Mapping
from importlib.metadata import EntryPoint, entry_points

from backends.errors import InputRefused
from backends.settings import Settings
from crawler.sources.source import PageMedia, Source, SourcePage, SourceRequest, TryLater

__all__ = ["PageMedia", "Source", "SourcePage", "SourceRequest", "TryLater", "load_source", "source_names"]

ENTRY_POINT_GROUP = "copyhound.sources"
_BUILT_IN = {
    "bluesky": "crawler.sources.bluesky:Bluesky",
    "commoncrawl": "crawler.sources.commoncrawl:CommonCrawl",
    "flickr": "crawler.sources.flickr:Flickr",
    "mastodon": "crawler.sources.mastodon:Mastodon",
    "mediawiki": "crawler.sources.mediawiki:MediaWiki",
    "shopify": "crawler.sources.shopify:Shopify",
    "urls": "crawler.sources.url_list:UrlList",
    "warc": "crawler.sources.warc:Warc",
    "wayback": "crawler.sources.wayback:Wayback",
    "wordpress": "crawler.sources.wordpress:WordPress",
}


def source_names() -> list[str]:
    return sorted({*_BUILT_IN, *entry_points(group=ENTRY_POINT_GROUP).names})


def load_source(name: str, settings: Settings, options: Mapping[str, str] | None = None) -> Source:
    """Create the named source with these options. Raises `InputRefused` for an unknown name or option."""
    if name not in source_names():
        raise InputRefused(f"There is no source named {name!r}. Choose one of: {', '.join(source_names())}.")
    if name in _BUILT_IN:
        entry = EntryPoint(name, _BUILT_IN[name], ENTRY_POINT_GROUP)
    else:
        entry = entry_points(group=ENTRY_POINT_GROUP)[name]
    kind: type[Source] = entry.load()
    if unknown := sorted(set(options or ()) - set(kind.defaults)):
        known = f"Its options are: {', '.join(kind.defaults)}." if kind.defaults else "It takes none."
        raise InputRefused(f"The {name} source has no option {unknown[0]!r}. {known}")
    return kind(settings, {**kind.defaults, **(options or {})})
