"""One HTTP response as it arrived: what is harvested, fingerprinted and kept as evidence."""

import time
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Capture:
    url: str  # After redirects.
    body: bytes = field(repr=False)  # With transfer and content encodings undone.
    status: int = 200
    headers: list[tuple[str, str]] = field(default_factory=list)
    address: str = ""  # The IP address that answered.
    fetched_at: float = field(default_factory=time.time)
    request_headers: list[tuple[str, str]] = field(default_factory=list)

    def header(self, name: str) -> str | None:
        return next((value for found, value in self.headers if found.lower() == name.lower()), None)

    @property
    def media_type(self) -> str:
        return (self.header("Content-Type") or "").partition(";")[0].strip().lower()
