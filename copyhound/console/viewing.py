"""The context of every signed-in page: who is signed in, and whose records they are viewing."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated
from urllib.parse import urlencode

from fastapi import APIRouter, Depends, Request, Response

from copyhound.api.access import Caller, CurrentCaller, GuardedRoute
from copyhound.api.conventions import OwnerQuery
from copyhound.api.services import Services
from copyhound.api.sessions import COOKIE, csrf_token
from copyhound.console.templating import html
from copyhound.operations.quotas import current_quota
from rights.accounts.owners import Owner
from rights.accounts.quotas import Quota
from rights.findings import Filters


@dataclass(frozen=True)
class Viewer:
    """The signed-in user of a console page, with helpers for links and rendering."""

    request: Request
    caller: Caller
    owner: Owner | None  # None while the operator looks at every owner's records.

    @property
    def services(self) -> Services:
        return self.caller.services

    @property
    def owner_id(self) -> str | None:
        return self.owner.id if self.owner else None

    @property
    def is_operator(self) -> bool:
        return not self.caller.owner_id

    @property
    def account(self) -> str:
        """Who is signed in, so that a page can tell when somebody else has signed in in another tab."""
        return self.caller.owner_id or "operator"

    @property
    def csrf_token(self) -> str:
        return csrf_token(self.request.cookies.get(COOKIE, ""))

    @cached_property
    def owners(self) -> list[Owner]:
        """The owners that the operator can act for. It is empty for an owner."""
        return self.services.owners.all() if self.is_operator else []

    @cached_property
    def quota(self) -> Quota | None:
        """The signed-in owner's quota, or None for the operator, who has no limit."""
        return current_quota(self.services.backends, self.caller.owner_id) if self.caller.owner_id else None

    @property
    def awaiting_review(self) -> Filters:
        """The filters that select the findings which await review."""
        return Filters(
            owner_id=self.owner_id, verdicts=("infringing", "needs_review"), states=["new"], without_gone=True
        )

    def link(self, path: str, **query: object) -> str:
        """Build a URL that keeps the operator's chosen owner in its query."""
        query = {"owner": self.is_operator and self.owner_id} | query
        given = urlencode({name: value for name, value in query.items() if value})
        return f"{path}?{given}" if given else path

    def here(self, **changes: object) -> str:
        """Return this page's URL with some parameters changed. The cursor is dropped unless `changes` gives one."""
        query = {**self.request.query_params, "cursor": None} | changes
        given = urlencode({name: value for name, value in query.items() if value})
        return f"{self.request.url.path}?{given}" if given else self.request.url.path

    def page(self, template: str, /, **values: object) -> Response:
        """Render a template with the values that every signed-in page needs."""
        return html(
            template,
            viewer=self,
            csrf_token=self.csrf_token,
            waiting=self.services.findings.totals(self.awaiting_review).count,
            **values,
        )


def _viewer(request: Request, caller: CurrentCaller, owner: OwnerQuery = None) -> Viewer:
    return Viewer(request, caller, caller.owner(owner) if owner or caller.owner_id else None)


def page_router() -> APIRouter:
    return APIRouter(route_class=GuardedRoute)


CurrentViewer = Annotated[Viewer, Depends(_viewer)]
