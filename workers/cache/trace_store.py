"""Keeps the traces of cached pictures in the blob store, since they are several times the size of a cached result.

A blob holds one batch's traces, so the recrawl of a page reads one. It lies in the folder of the day when it expires.
"""

import secrets
import time
import zlib
from collections.abc import Mapping
from dataclasses import dataclass

from backends.clock import DAY
from backends.connections import Backends
from backends.errors import NotFound
from backends.jobs.serialization import pack, unpack
from matcher.traces import Trace
from workers.cache.result_cache import cache_seconds

TRACES = "traces/"
_CHECKSUM_BYTES = 4


@dataclass(frozen=True)
class _Stored:
    traces: dict[str, list[Trace]]


class TraceStore:
    """Stores traces, which are the search data needed to check a cached picture against newly registered works."""

    def __init__(self, backends: Backends) -> None:
        self._blobs = backends.blobs
        self._seconds = cache_seconds(backends.settings)

    def put(self, traces: Mapping[str, list[Trace]]) -> str:
        """Store the traces of some files, by their names in the cache. Returns the blob's name, if one is needed."""
        if not any(traces.values()):
            return ""
        token = secrets.token_hex(12)
        blob = f"{TRACES}{int((time.time() + self._seconds) // DAY)}/{token[:2]}/{token[2:]}"
        data = pack(_Stored(dict(traces)))
        self._blobs.put(blob, _checksum(data) + data, durable=False)
        return blob

    def get(self, blob: str) -> dict[str, list[Trace]]:
        """Return the traces in a blob, or an empty dict if it is missing or was damaged by a power cut."""
        try:
            stored = self._blobs.get(blob)
            data = stored[_CHECKSUM_BYTES:]
            return unpack(_Stored, data).traces if stored.startswith(_checksum(data)) else {}
        except (NotFound, ValueError):
            return {}

    def expire(self, now: float) -> None:
        """Delete the traces of every day before `now`."""
        for day in self._blobs.folders(TRACES):
            if day.isdigit() and int(day) < now // DAY:
                self._blobs.delete_under(f"{TRACES}{day}/")


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(_CHECKSUM_BYTES)
