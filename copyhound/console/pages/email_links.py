"""The pages behind links in emails, which need no session. Mail scanners open links, so a GET changes nothing."""

from collections.abc import Callable
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Request, Response
from fastapi.responses import RedirectResponse
from starlette.background import BackgroundTask

from backends.connections import Backends
from backends.errors import Conflict, InputRefused, NotFound
from backends.smtp import checked_address, is_configured
from copyhound.api.limits import limited
from copyhound.api.services import services_of
from copyhound.api.signing_in import limit_reset_requests, refuse_other_sites, start_session
from copyhound.console.templating import html
from rights.accounts.credentials import MAX_PASSWORD_LENGTH, MIN_PASSWORD_LENGTH, check_repeated
from rights.accounts.owners import Owners
from rights.mail import links
from rights.mail.addresses import EmailAddress, EmailAddresses

router = APIRouter()
_MAX_FORM_BYTES = 32 * 2**10


async def _form(request: Request) -> dict[str, str]:
    async with limited(request, _MAX_FORM_BYTES).form(max_files=0, max_fields=8) as form:
        return {name: str(value) for name, value in form.items()}


Form = Annotated[dict[str, str], Depends(_form)]
Lookup = Callable[[Backends, str], EmailAddress]


@router.get("/email/confirm/{token}")
def confirmation_page(request: Request, token: str) -> Response:
    return _page("confirm", request, token, links.address_to_confirm)


@router.post("/email/confirm/{token}")
def confirm(request: Request, token: str) -> Response:
    return _page("confirm", request, token, links.confirm)


@router.get("/email/unsubscribe/{token}")
def unsubscribe_page(request: Request, token: str) -> Response:
    return _page("unsubscribe", request, token, lambda backends, token: EmailAddresses(backends).by_token(token))


@router.post("/email/unsubscribe/{token}")
def unsubscribe(request: Request, token: str, form: Form) -> Response:
    """Unsubscribe an address, or undo that. Mail providers send RFC 8058 one-click requests here, so never redirect."""

    def change(backends: Backends, token: str) -> EmailAddress:
        addresses = EmailAddresses(backends)
        found = addresses.by_token(token)
        return addresses.subscribe(found.id) if "undo" in form else addresses.unsubscribe(found.id)

    return _page("unsubscribe", request, token, change)


@router.get("/forgot-password")
def forgot_password_page(request: Request) -> Response:
    return _forgot_page(request)


@router.post("/forgot-password")
def request_reset(request: Request, form: Form) -> Response:
    backends, typed = services_of(request).backends, form.get("address", "")
    if not is_configured(backends.settings):
        return _forgot_page(request)
    try:
        address = checked_address(typed)
        refuse_other_sites(request)
        limit_reset_requests(request)
    except InputRefused as refusal:
        return _forgot_page(request, 422, str(refusal), typed)
    except HTTPException as refusal:
        return _forgot_page(request, refusal.status_code, refusal.detail, typed)
    response = _forgot_page(request, is_asked=True)
    # The address is looked up after the answer has gone, so that its timing tells nothing either.
    response.background = BackgroundTask(links.request_reset, backends, address)
    return response


@router.get("/password/{token}")
def password_page(request: Request, token: str) -> Response:
    return _page("password", request, token, links.address_to_set_password)


@router.post("/password/{token}")
def set_password(request: Request, token: str, form: Form) -> Response:
    refuse_other_sites(request)
    services, password = services_of(request), form.get("password", "")
    try:
        check_repeated(password, form.get("repeated", ""))
        holder = links.set_password(services.backends, token, password)
    except (InputRefused, Conflict, NotFound) as refusal:
        return _page("password", request, token, links.address_to_set_password, str(refusal))
    response = RedirectResponse("/", 303)
    if principal := services.credentials.sign_in(holder.owner_id, password):
        start_session(request, response, principal)
    return response


def _page(step: str, request: Request, token: str, lookup: Lookup, error: str = "") -> Response:
    backends = services_of(request).backends
    try:
        holder = lookup(backends, token)
        name = Owners(backends).get(holder.owner_id).name
    except NotFound:
        return html("email_link.html", 404, step=step, holder=None)
    values = {
        "step": step,
        "holder": holder,
        "name": name,
        "error": error,
        "lengths": (MIN_PASSWORD_LENGTH, MAX_PASSWORD_LENGTH),
    }
    return html("email_link.html", 422 if error else 200, **values)


def _forgot_page(
    request: Request, status: int = 200, error: str = "", typed: str = "", is_asked: bool = False
) -> Response:
    can_send = is_configured(services_of(request).backends.settings)
    return html("forgot_password.html", status, can_send=can_send, error=error, typed=typed, is_asked=is_asked)
