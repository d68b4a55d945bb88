"""The interface of a provider, and the HTTP handling that all of them share."""

import base64
import json
import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from ipaddress import ip_network
from typing import Any, ClassVar
from urllib.parse import quote, quote_plus, unquote, urlsplit

from backends.errors import CopyhoundError
from backends.service_urls import MIN_SCRUBBED_LENGTH
from backends.settings import PREFIX, Settings
from backends.web.address_guard import AddressGuard
from backends.web.captures import Capture
from backends.web.client import FetchFailed, HttpClient
from backends.web.rate_limits import retry_after
from rights.catalog.works import Work
from rights.discovery import LeadKind
from rights.texts import one_line

MAX_REPLY_BYTES = 16 << 20
_EVERY_NETWORK = (ip_network("0.0.0.0/0"), ip_network("::/0"))
_STATUS_OF_CODE = {401: "key_refused", 402: "quota_spent", 403: "key_refused", 408: "outage", 429: "rate_limited"}
_NEVER_SENT = ("unknown_host", "address_refused", "bad_url", "tls_failed")

# How asking a provider can end. Only "answered" says anything about copies.
QUERY_STATUSES = {
    "answered": "The provider answered",
    "nothing_to_ask": "The work has no title, creator, credit line or file name that is worth searching for",
    "asking": "A query is under way, or was interrupted and will be sent again",
    "not_configured": "The operator has not set this provider up",
    "opted_out": "The owner has turned this provider off",
    "budget_spent": "This month's budget of queries is spent",
    "key_refused": "The provider refused the key",
    "quota_spent": "The account with the provider has no searches left",
    "rate_limited": "The provider asked for a pause",
    "outage": "The provider could not be reached, or failed",
    "empty_reply": "The provider's reply was empty",
    "malformed_reply": "The provider's reply could not be understood",
    "request_refused": "The provider refused the request, so its address or set-up may be wrong",
    "picture_refused": "The provider cannot search for this picture",
}


class ProviderError(CopyhoundError):
    """A query got no usable answer. `status` is a key of `QUERY_STATUSES`, and `seconds` a pause that was asked for."""

    def __init__(self, status: str, detail: str = "", seconds: float = 0, was_sent: bool = True) -> None:
        super().__init__(detail)
        self.status = status
        self.seconds = seconds
        self.may_be_billed = was_sent and status not in ("key_refused", "quota_spent")


@dataclass(frozen=True)
class Query:
    """One search, which costs one unit of the budget. Without `text`, it sends the work's picture."""

    text: str = ""
    picture: bytes = field(default=b"", repr=False)  # A reduced JPEG without metadata.
    page: int = 1
    offset: int = 0  # Results on the pages before.


@dataclass(frozen=True)
class Hit:
    """One search result: a page, picture or site that may show the work."""

    url: str
    kind: LeadKind = "page"
    image_url: str = ""


@dataclass(frozen=True)
class Answer:
    """One page of a provider's search results."""

    hits: list[Hit]
    next: Query | None = None  # The following page of results.
    warning: str = ""  # Why the hits may be incomplete.


class Provider(ABC):
    """The base class of search services that suggest leads.

    A provider named `some-name` reads `COPYHOUND_SOME_NAME_KEY` and `COPYHOUND_SOME_NAME_URL`.
    """

    title: ClassVar[str]
    default_url: ClassVar[str] = ""
    needs_key: ClassVar[bool] = True
    sends_picture: ClassVar[bool] = True
    default_budget: ClassVar[int] = 1000

    def __init__(self, name: str, settings: Settings) -> None:
        self.name = name
        self._settings = settings
        self.key = self._setting("key")
        self._own_url = self._setting("url")

    def queries(self, work: Work) -> list[Query]:
        """Return the first page of each search for a work. The caller adds the picture."""
        return [Query()]

    @abstractmethod
    def search(self, query: Query) -> Answer:
        """Run one search, or raise `ProviderError`. A reply of the wrong shape may raise any other error."""

    @property
    def missing_setting(self) -> str | None:
        """The name of an environment variable that must be set before the provider can be used, or None."""
        if self.needs_key and not self.key:
            return self._variable("key")
        return None if self._own_url or self.default_url else self._variable("url")

    def ask(self, query: Query) -> Answer:
        """Call `search`, turning every failure into a `ProviderError` and removing secrets from the result."""
        try:
            answer = self.search(query)
            hits = [hit for hit in answer.hits if self._is_usable(hit.url)]
            hits = [Hit(hit.url, hit.kind, hit.image_url if self._is_usable(hit.image_url) else "") for hit in hits]
            return Answer(hits, answer.next, self._scrubbed(answer.warning))
        except ProviderError as error:
            failure = ProviderError(error.status, self._scrubbed(str(error)), error.seconds, error.may_be_billed)
        except Exception as error:
            failure = ProviderError("malformed_reply", self._scrubbed(f"{type(error).__name__}: {error}"))
        raise failure  # Outside the handlers, so that no traceback carries the first error.

    def request(self, path: str, body: bytes | None = None, headers: Mapping[str, str] | None = None) -> Capture:
        """GET a path under the base URL, or POST `body` to it.

        Redirects are not followed, as they could leak the key.
        """
        headers = {"Accept": "application/json", **(headers or {})}
        if not (self.key.isascii() and self.key.isprintable()):
            raise ProviderError("key_refused", f"{self._variable('key')} holds a character that no key has.")
        try:
            base = urlsplit(self._own_url.replace(f"//{self._credentials}@", "//", 1) or self.default_url)
        except ValueError:
            raise ProviderError("request_refused", f"{self._variable('url')} is not a URL.", was_sent=False) from None
        if base.scheme not in ("http", "https"):
            detail = f"{self._variable('url')} must begin with http:// or https://."
            raise ProviderError("request_refused", detail, was_sent=False)
        if self._login:
            headers["Authorization"] = f"Basic {self._login}"
        prefix, first_segment = base.path.rstrip("/"), "/" + path.partition("?")[0].split("/")[1]
        url = f"{base.scheme}://{base.netloc}{prefix.removesuffix(first_segment)}{path}"
        try:
            method = "GET" if body is None else "POST"
            client = HttpClient(self._guard, self._settings.user_agent, self._settings.fetch_seconds)
            # A new connection each time: on a reused one, a GET that failed would be sent and billed twice.
            headers["Connection"] = "close"
            return client.request(
                url, method=method, headers=headers, body=body, max_bytes=MAX_REPLY_BYTES, redirects=0
            )
        except FetchFailed as failure:
            status = {"too_large": "malformed_reply", "bad_url": "request_refused"}.get(failure.status, "outage")
            is_unsent = failure.status in _NEVER_SENT or isinstance(failure.__cause__, ConnectionRefusedError)
            raise ProviderError(status, failure.detail, was_sent=not is_unsent) from None

    @cached_property
    def _guard(self) -> AddressGuard:
        """The address guard for this provider.

        A URL that the operator configured may be on any network, as a store may. This does not open that network to the
        crawler.
        """
        return AddressGuard(_EVERY_NETWORK if self._own_url else self._settings.allow_networks)

    @property
    def _credentials(self) -> str:
        """The USER:PASSWORD of a proxy in front of the provider. A pasted password may hold any character."""
        return self._own_url.partition("://")[2].rpartition("@")[0]

    @property
    def _login(self) -> str:
        return base64.b64encode(unquote(self._credentials).encode()).decode()

    @cached_property
    def _secrets(self) -> list[str]:
        password = self._credentials.partition(":")[2]
        plain = [self.key, password, unquote(password), self._login]
        spellings = {spell(text) for text in plain for spell in (str, quote, quote_plus, lambda s: json.dumps(s)[1:-1])}
        return sorted((text for text in spellings if len(text) >= MIN_SCRUBBED_LENGTH), key=len, reverse=True)

    def _scrubbed(self, text: str) -> str:
        for secret in self._secrets:
            text = text.replace(secret, "***")
        return one_line(text, 300)

    def _is_usable(self, url: object) -> bool:
        is_web_address = isinstance(url, str) and url.lower().startswith(("http://", "https://"))
        return is_web_address and not any(secret in str(url) for secret in self._secrets if len(secret) >= 12)

    def _variable(self, part: str) -> str:
        return f"{PREFIX}{self.name.replace('-', '_')}_{part}".upper()

    def _setting(self, part: str) -> str:
        variable = self._variable(part)
        name = variable.removeprefix(PREFIX).lower()
        return (getattr(self._settings, name, os.environ.get(variable)) or "").strip()


def json_object(reply: Capture) -> dict[str, Any]:
    """Parse the reply as a JSON object.

    For an error status with any other body, return {}. For a success status, an empty or malformed body raises
    `ProviderError`.
    """
    try:
        parsed = json.loads(reply.body) if reply.body.strip() else {}
    except (ValueError, RecursionError):
        parsed = None
    if reply.status >= 300:
        return parsed if isinstance(parsed, dict) else {}
    if not isinstance(parsed, dict):
        raise ProviderError(
            "malformed_reply", f"It is not a JSON object (its type is {reply.media_type or 'unknown'})."
        )
    if not parsed:
        raise ProviderError("empty_reply")
    return parsed


def error_for(reply: Capture, message: object = "", status: str = "", code: int = 0) -> ProviderError:
    """Return the error that an HTTP status usually means, unless `status` is given.

    `code` overrides the HTTP status.
    """
    code = code or reply.status
    status = status or _STATUS_OF_CODE.get(code, "outage" if code >= 500 else "request_refused")
    return ProviderError(status, f"HTTP {code} {message or ''}", retry_after(reply.header("Retry-After")) or 0)


def objects_in(value: object) -> list[dict[str, Any]]:
    """Return the value if it is a list of JSON objects.

    Anything else raises `ProviderError`, so that a malformed reply is not mistaken for one with no results.
    """
    if not (isinstance(value, list) and all(isinstance(item, dict) for item in value)):
        raise ProviderError("malformed_reply", "Its list of results is missing, or is not a list of objects.")
    return value


def require_urls(results: list[dict[str, Any]], name: str) -> list[dict[str, Any]]:
    """Return the results that have a URL under `name`.

    Raises `ProviderError` if there are results and none has one, since the format must have changed.
    """
    usable = [result for result in results if isinstance(result.get(name), str)]
    if results and not usable:
        raise ProviderError("malformed_reply", f"None of its results has a `{name}`.")
    return usable
