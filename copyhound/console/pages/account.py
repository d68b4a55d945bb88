"""API keys, the password and own sites."""

from fastapi import Response

from copyhound.console.viewing import CurrentViewer, page_router
from rights.accounts.credentials import MAX_PASSWORD_LENGTH, MIN_PASSWORD_LENGTH
from rights.accounts.owner_details import OwnerDetails

router = page_router()


@router.get("/account")
def account_page(viewer: CurrentViewer) -> Response:
    credentials = viewer.services.credentials
    return viewer.page(
        "account.html",
        keys=credentials.keys(viewer.owner_id),
        has_password=credentials.has_password(viewer.owner_id),
        details=viewer.owner_id and OwnerDetails(viewer.services.backends).get(viewer.owner_id),
        password_lengths=(MIN_PASSWORD_LENGTH, MAX_PASSWORD_LENGTH),
    )
