"""Adds the console to the application. Its pages only read: every change goes through the API's routes."""

from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode

from fastapi import FastAPI, Request, Response
from fastapi.responses import RedirectResponse
from fastapi.staticfiles import StaticFiles

from copyhound.api.conventions import PREFIX
from copyhound.api.problems import Problem
from copyhound.console.pages import (
    account,
    cases,
    crawls,
    discovery,
    email_links,
    emails,
    evidence,
    findings,
    imports,
    inbox,
    licenses,
    notices,
    operations,
    overview,
    reference,
    reports,
    settlements,
    sign_in,
    webhooks,
    works,
)
from copyhound.console.templating import html
from copyhound.console.viewing import CurrentViewer, page_router

_PAGES = (
    overview,
    cases,
    inbox,
    evidence,
    findings,
    works,
    imports,
    discovery,
    licenses,
    reports,
    webhooks,
    crawls,
    account,
    notices,
    operations,
    settlements,
    sign_in,
    emails,
    email_links,
    reference,
)
ROUTERS = [page.router for page in _PAGES]


class _Assets(StaticFiles):
    def file_response(self, *arguments: Any, **options: Any) -> Response:
        response = super().file_response(*arguments, **options)
        response.headers["Cache-Control"] = "no-cache"  # Kept, but checked, so that an upgrade shows at once.
        return response


_session_router = page_router()


@_session_router.get("/session")
def current_session(viewer: CurrentViewer) -> dict[str, str]:
    """Return the current account and CSRF token, for a page that may have outlived the session that rendered it."""
    return {"account": viewer.account, "csrf_token": viewer.csrf_token}


def add_console(app: FastAPI) -> None:
    for router in (*ROUTERS, _session_router):
        app.include_router(router, include_in_schema=False)
    app.mount("/static", _Assets(directory=Path(__file__).with_name("static")))


def problem_page(request: Request, problem: Problem) -> Response:
    """Render an error page, or redirect to sign-in for 401. It reads no record, so it works while the store is down."""
    if problem.status != 401:
        response = html("problem.html", problem.status, problem=problem)
        response.headers.update(problem.headers)
        return response
    wanted = _page_to_return_to(request) if request.method == "GET" else "/"
    return RedirectResponse(f"/sign-in?{urlencode({'next': wanted})}" if wanted != "/" else "/sign-in", 303)


def is_from_a_browser(request: Request) -> bool:
    """Whether a person opened the address as a page. Some HTTP libraries accept HTML by default, but not XHTML."""
    accepts_pages = "application/xhtml+xml" in request.headers.get("Accept", "")
    return request.method == "GET" and accepts_pages and "Authorization" not in request.headers


def _page_to_return_to(request: Request) -> str:
    """Return the URL to open after sign-in. For a download it is the linking page, or the form would stay on screen."""
    path, query = quote(request.url.path), request.url.query
    referrer = request.headers.get("Referer", "").partition("://")[2]
    if path.startswith(PREFIX) and referrer.startswith(f"{request.url.netloc}/"):
        path, _, query = referrer.removeprefix(request.url.netloc).partition("?")
    return path + (f"?{quote(query, safe='=&%+/').replace('~', '%7E')}" if query else "")
