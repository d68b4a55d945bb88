"""The addresses that get alerts by email, and how the latest messages fared."""

from fastapi import Response

from backends.smtp import is_configured
from copyhound.api.conventions import Cursor
from copyhound.api.routes.emails import list_emails
from copyhound.console.viewing import CurrentViewer, page_router
from rights.mail import backlog

router = page_router()


@router.get("/emails")
def email_list(viewer: CurrentViewer, cursor: Cursor = None) -> Response:
    backends = viewer.services.backends
    return viewer.page(
        "emails.html",
        page=list_emails(viewer.caller, viewer.owner_id, cursor),
        names={owner.id: owner.name for owner in viewer.owners},
        can_send=is_configured(backends.settings),
        counts=backlog.counts(backends, viewer.owner_id),
        log=backlog.log(backends, viewer.owner_id, limit=20),
    )
