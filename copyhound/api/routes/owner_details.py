"""The details that an owner enters once, for notices and invoices."""

from copyhound.api.access import Asking
from copyhound.api.conventions import api_router
from rights.owner_details import Details, OwnerDetails

router = api_router("owners")


@router.get("/owners/{owner_id}/details")
def get_owner_details(caller: Asking, owner_id: str) -> Details:
    return OwnerDetails(caller.services.backends).get(caller.owner(owner_id).id)


@router.patch("/owners/{owner_id}/details")
def change_owner_details(caller: Asking, owner_id: str, change: Details) -> Details:
    """Changes the details for notices and invoices. A field that is left out is kept, and an empty one is cleared."""
    changes = change.model_dump(exclude_unset=True)
    return OwnerDetails(caller.services.backends).change(caller.owner(owner_id).id, changes)
