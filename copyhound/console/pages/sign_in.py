"""Signing in and out."""

import re
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import RedirectResponse

from copyhound.api.access import principal_of
from copyhound.api.limits import limited
from copyhound.api.services import services_of
from copyhound.api.signing_in import end_session, identify, start_session
from copyhound.console.templating import html
from rights.accounts.credentials import Principal

router = APIRouter()
_MAX_FORM_BYTES = 32 * 2**10
_LOCAL_PATH = re.compile(r"/(?!/)[\w\-./?&=%+]*", re.ASCII)


@router.get("/sign-in")
def sign_in_page(request: Request, token: str = "", wanted: Annotated[str, Query(alias="next")] = "/") -> Response:
    if not token:
        return html("sign_in.html", wanted=wanted, error="", name="")
    if principal := services_of(request).sessions.follow_link(token):
        return _signed_in(request, principal, wanted)
    return _refused(HTTPException(401, "That link has expired. Sign in with a password or an API key."), wanted)


@router.post("/sign-in")
async def sign_in(request: Request) -> Response:
    async with limited(request, _MAX_FORM_BYTES).form(max_files=0, max_fields=8) as form:
        name, secret, wanted = (str(form.get(field, "")) for field in ("name", "secret", "next"))
    try:
        return await run_in_threadpool(lambda: _signed_in(request, identify(request, name, secret), wanted))
    except HTTPException as refusal:
        return _refused(refusal, wanted, name)


@router.post("/sign-out")
def sign_out(request: Request) -> Response:
    principal_of(request)  # It checks the CSRF token.
    end_session(request, response := Response(status_code=204))
    return response


def _signed_in(request: Request, principal: Principal, wanted: str) -> Response:
    response = RedirectResponse(wanted if _LOCAL_PATH.fullmatch(wanted) else "/", 303)
    start_session(request, response, principal)
    return response


def _refused(refusal: HTTPException, wanted: str, name: str = "") -> Response:
    response = html("sign_in.html", refusal.status_code, wanted=wanted, error=refusal.detail, name=name)
    response.headers.update(refusal.headers or {})
    return response
