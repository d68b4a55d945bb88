"""Authenticates the caller of a request, and decides whose records they may access."""

import hmac
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from typing import Annotated, Any, NoReturn

from fastapi import Depends, HTTPException, Request, Response, params
from fastapi.concurrency import run_in_threadpool
from fastapi.routing import APIRoute
from fastapi.security import HTTPBearer

from backends.errors import InputRefused, NotFound
from copyhound.api.limits import MAX_JSON_BYTES, MAX_UPLOAD_BYTES, limited
from copyhound.api.services import Services, services_of
from copyhound.api.sessions import COOKIE, csrf_token
from rights.accounts.credentials import Principal
from rights.accounts.owners import Owner
from rights.texts import folded

CSRF_HEADER = "X-CSRF-Token"
BEARER = HTTPBearer(auto_error=False, scheme_name="API key", description="An owner's or the operator's key.")
Handler = Callable[[Request], Coroutine[Any, Any, Response]]


@dataclass(frozen=True)
class Caller:
    """The authenticated owner or operator, with the services that their request uses."""

    principal: Principal
    services: Services

    @property
    def owner_id(self) -> str | None:
        """The caller's owner id. It is None for the operator, which the record stores take to mean every owner."""
        return self.principal.owner_id

    def owner(self, named: str | None) -> Owner:
        """Return the owner to act for. An owner can name only themselves, and any other name raises `NotFound`."""
        if not self.owner_id:
            if not named:
                raise InputRefused("The operator acts for an owner here. Give the owner's name or id as `owner`.")
            return self.services.owners.find(named)
        if named and named != self.owner_id and folded(named) != folded(self.principal.name):
            self.not_found("owner", named)
        return self.services.owners.get(self.owner_id)

    def scope(self, named: str | None) -> str | None:
        """Return the id of the owner that a list is limited to, or None for all owners."""
        return self.owner(named).id if named else self.owner_id

    def may_see(self, owner_id: str | None) -> bool:
        return self.owner_id in (None, owner_id)

    def must_be_operator(self, to: str) -> None:
        """Refuse with 403 unless the caller is the operator. `to` completes "Only the operator can ..."."""
        if self.owner_id:
            raise HTTPException(403, f"Only the operator can {to}.")

    @staticmethod
    def not_found(kind: str, name: str) -> NoReturn:
        raise NotFound(f"There is no {kind} {name[:80]!r}.")


def principal_of(request: Request) -> Principal:
    """Authenticate a request by its API key, or else by its console session. Refuses with 401 or 403."""
    services = services_of(request)
    if authorization := request.headers.get("Authorization"):
        scheme, _, secret = authorization.partition(" ")
        if scheme.lower() == "bearer":
            return services.credentials.authenticate(secret.strip()) or _unauthorized(
                "That API key is unknown or revoked."
            )
    if not (token := request.cookies.get(COOKIE)):
        _unauthorized("Send an API key, as `Authorization: Bearer KEY`.")
    principal = services.sessions.resume(token) or _unauthorized("Your session has ended. Sign in again.")
    offered = request.headers.get(CSRF_HEADER, "")
    if request.method not in ("GET", "HEAD") and not hmac.compare_digest(offered.encode(), csrf_token(token).encode()):
        raise HTTPException(403, "This page belongs to an earlier session. Reload it and try again.")
    return principal


def _unauthorized(detail: str) -> NoReturn:
    raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})


class GuardedRoute(APIRoute):
    """Identifies the caller before the body is read, so that a stranger cannot make the server store an upload."""

    def get_route_handler(self) -> Handler:
        handle = super().get_route_handler()
        takes_files = self.body_field and isinstance(self.body_field.field_info, params.File)

        async def guarded(request: Request) -> Response:
            request.state.caller = Caller(await run_in_threadpool(principal_of, request), services_of(request))
            return await handle(limited(request, MAX_UPLOAD_BYTES if takes_files else MAX_JSON_BYTES))

        return guarded


async def _caller(request: Request) -> Caller:
    caller: Caller = request.state.caller
    return caller


CurrentCaller = Annotated[Caller, Depends(_caller)]
