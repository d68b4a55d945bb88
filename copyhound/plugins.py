"""Everything that a plug-in needs: a source, a provider or a hash method. `docs/plugins.md` has an example of each."""

from backends.errors import CopyhoundError, InputRefused
from backends.jobs.sightings import Sighting
from backends.settings import Settings
from backends.web.captures import Capture
from copyhound.discovery.providers.provider import Answer, Hit, Provider, ProviderError, Query, error_for, json_object
from crawler.sources.source import PageMedia, Source, SourcePage, SourceRequest, TryLater
from matcher.decoding import Picture
from matcher.methods.binary import BinaryMethod
from matcher.methods.grey import cell_means, luminance, signs_beyond
from matcher.methods.interface import HashIndex, Method
from matcher.methods.interface import Hit as HashHit

__all__ = [
    "Answer",
    "BinaryMethod",
    "Capture",
    "CopyhoundError",
    "HashHit",
    "HashIndex",
    "Hit",
    "InputRefused",
    "Method",
    "PageMedia",
    "Picture",
    "Provider",
    "ProviderError",
    "Query",
    "Settings",
    "Sighting",
    "Source",
    "SourcePage",
    "SourceRequest",
    "TryLater",
    "cell_means",
    "error_for",
    "json_object",
    "luminance",
    "signs_beyond",
]
