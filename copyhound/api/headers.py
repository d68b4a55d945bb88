"""The headers that every response carries."""

from collections.abc import Iterator
from urllib.parse import quote

from fastapi.dependencies.models import Dependant
from starlette.datastructures import MutableHeaders, QueryParams
from starlette.types import ASGIApp, Message, Receive, Scope, Send

# Nothing inline and nothing from another origin, so crawled text can neither run nor make the browser fetch anything.
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' blob:; connect-src 'self'; "
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)
DEFAULT_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-DNS-Prefetch-Control": "off",  # A link to a crawled site must not tell that site who is looking.
    "Cache-Control": "no-store",
}
UNKNOWN_PARAMETERS = "X-Unknown-Parameters"
_NAMES_SHOWN = 20


class DefaultHeaders:
    """ASGI middleware that adds the security headers, and reports unknown query parameters in a header."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_defaults(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in DEFAULT_HEADERS.items():
                    headers.setdefault(name, value)
                if unknown := _unknown_parameters(scope):
                    headers[UNKNOWN_PARAMETERS] = ", ".join(unknown)
            await send(message)

        await self._app(scope, receive, send_with_defaults)


def _unknown_parameters(scope: Scope) -> list[str]:
    """The query parameters that the route ignored, percent-encoded. A misspelt filter would otherwise go unnoticed."""
    dependant = getattr(scope.get("route"), "dependant", None)
    if not (dependant and scope.get("query_string")):
        return []
    known = set(_parameters_of(dependant))
    unknown = [name for name in QueryParams(scope["query_string"]) if name not in known]
    return [quote(name[:40], safe="", errors="replace") or '""' for name in unknown[:_NAMES_SHOWN]]


def _parameters_of(dependant: Dependant) -> Iterator[str]:
    yield from (parameter.alias for parameter in dependant.query_params)
    for each in dependant.dependencies:
        yield from _parameters_of(each)
