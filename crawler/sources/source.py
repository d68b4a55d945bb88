"""What a source is: paging logic with no I/O. The crawler fetches its cursors and keeps them in the frontier."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar

from backends.errors import CopyhoundError
from backends.jobs.sightings import Sighting
from backends.settings import Settings
from backends.web.captures import Capture


class TryLater(CopyhoundError):
    """Raised by `Source.parse` when an answer means "temporarily unavailable", whatever its HTTP status.

    The cursor stays in the frontier and is asked for again with a growing back-off, after `seconds` at the earliest.
    The message is shown as the reason for the wait. HTTP 408, 425, 429 and most 5xx are retried before `parse`.
    """

    def __init__(self, reason: str, seconds: float = 0) -> None:
        super().__init__(reason)
        self.seconds = seconds


@dataclass(frozen=True)
class SourceRequest:
    """The HTTP request to send for one cursor."""

    url: str = field(repr=False)  # It may hold an API key.
    headers: dict[str, str] = field(default_factory=dict, repr=False)
    listen_seconds: float = 0  # If set, the URL is a WebSocket, and the answer has its messages of that long as lines.


@dataclass(frozen=True)
class PageMedia:
    """The pictures and videos that a source reports for one page."""

    url: str
    title: str
    sightings: list[Sighting]
    capture: Capture | None = None  # The page itself, when the source holds it, as an archive does.
    archive: str = ""  # Where an archive holds the page. Its copies are then judged as of the capture, and not as live.
    captured_at: float | None = None  # For an archived picture that is its own page, and so has no `capture`.
    bookmark: str = ""  # In a live feed: the cursor that would give this page again.


@dataclass(frozen=True)
class SourcePage:
    """The result of parsing one response of a source: the media found, and what to request next."""

    visits: list[PageMedia] = field(default_factory=list)
    cursors: list[str] = field(default_factory=list)  # What to ask the source next.
    pages: list[str] = field(default_factory=list)  # URLs to crawl as if they were seeds.
    wait: float = 0  # Seconds that the host asks to be left alone.
    skipped: dict[str, int] = field(default_factory=dict)
    # Cursors that each read one page, with its URL. The crawl's page limit and patterns apply before they are fetched.
    page_cursors: dict[str, str] = field(default_factory=dict)
    # For a live feed: its first cursor, and the cursor that a repeating crawl's next run starts from in its place.
    feed: str = ""
    bookmark: str = ""


class Source(ABC):
    """The base class of sources, which find pictures through an API, an archive or a file instead of links.

    A *cursor* is a URL that fully describes one request, so any crawler process can make it.
    """

    delay: ClassVar[float] = 1.0  # The least number of seconds between requests to the host.
    obeys_robots: ClassVar[bool] = True  # False only for interfaces published for programs, with limits of their own.
    defaults: ClassVar[Mapping[str, str]] = {}  # Every option, with its default.

    def __init__(self, settings: Settings, options: Mapping[str, str]) -> None:
        self.settings = settings
        self.options = options

    @abstractmethod
    def first(self, seed: str) -> list[str]:
        """Return the cursors to start from. Raises InputRefused for a seed that the source cannot use."""

    def request(self, cursor: str) -> SourceRequest:
        """Return the request to send for a cursor. Secrets are added here, so that they are never stored."""
        return SourceRequest(cursor, {"Accept": "application/json"})

    def follows(self, url: str, target: str) -> bool:
        """Return whether to follow a redirect. One that is not followed goes to `parse`."""
        return True

    @abstractmethod
    def parse(self, cursor: str, capture: Capture) -> SourcePage:
        """Parse a cursor's response. Raises `TryLater` for a temporary failure and `InputRefused` for a lasting one."""
