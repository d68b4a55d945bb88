"""The details that an owner enters once, for notices and invoices."""

from copyhound.api.access import CurrentCaller
from copyhound.api.conventions import api_router
from rights.accounts.owner_details import LegalDetails, OwnerDetails

router = api_router("owners")


@router.get("/owners/{owner_id}/details")
def get_owner_details(caller: CurrentCaller, owner_id: str) -> LegalDetails:
    return OwnerDetails(caller.services.backends).get(caller.owner(owner_id).id)


@router.patch("/owners/{owner_id}/details")
def change_owner_details(caller: CurrentCaller, owner_id: str, change: LegalDetails) -> LegalDetails:
    """Changes the details for notices and invoices. A field that is left out is kept, and an empty one is cleared."""
    changes = change.model_dump(exclude_unset=True)
    return OwnerDetails(caller.services.backends).change(caller.owner(owner_id).id, changes)
