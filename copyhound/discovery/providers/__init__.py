"""Providers: search services that suggest where a work may be. Other packages add theirs by entry point."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points

from backends.errors import InputRefused
from backends.settings import Settings
from copyhound.discovery.providers.provider import Answer, Hit, Provider, ProviderError, Query

__all__ = ["Answer", "Hit", "Provider", "ProviderError", "Query", "load_provider", "provider_names"]

ENTRY_POINT_GROUP = "copyhound.providers"
_BUILT_IN = {
    "google-vision": "google_vision:GoogleVision",
    "tineye": "tineye:TinEye",
    "serpapi": "serpapi:SerpApi",
    "searxng": "searxng:Searxng",
}


@cache
def _entry_points() -> dict[str, EntryPoint]:
    built_in = {name: EntryPoint(name, f"{__name__}.{place}", ENTRY_POINT_GROUP) for name, place in _BUILT_IN.items()}
    return built_in | {each.name: each for each in entry_points(group=ENTRY_POINT_GROUP) if each.name not in built_in}


def provider_names() -> list[str]:
    return list(_entry_points())


def load_provider(name: str, settings: Settings) -> Provider:
    """Create the named provider. Raises `InputRefused` for an unknown name."""
    if name not in _entry_points():
        raise InputRefused(f"There is no provider named {name[:80]!r}. Choose one of: {', '.join(provider_names())}.")
    kind: type[Provider] = _entry_points()[name].load()
    return kind(name, settings)
