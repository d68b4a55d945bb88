"""API keys and passwords. With no `owner`, they are the caller's own."""

from pydantic import Field

from copyhound.api.access import Asking
from copyhound.api.conventions import Body, Json, Listing, OwnerField, OwnerQuery, Text, api_router, listing
from copyhound.api.records import KeyRecord, NewKey
from rights.credentials import MAX_PASSWORD, MIN_PASSWORD, ApiKey
from rights.paging import Page

router = api_router("keys")


class KeyDraft(Body):
    name: Text = Field("default", description="What the key is for")
    owner: OwnerField = None


class PasswordChange(Body):
    password: str = Field(min_length=MIN_PASSWORD, max_length=MAX_PASSWORD)
    owner: OwnerField = None


@router.get("/keys", response_model=Listing[KeyRecord])
def list_keys(caller: Asking, owner: OwnerQuery = None) -> Json:
    """The keys themselves are not stored, so they cannot be shown."""
    return listing(Page(caller.services.credentials.keys(caller.scope(owner))), ApiKey.public)


@router.post("/keys", status_code=201, response_model=NewKey)
def add_key(caller: Asking, draft: KeyDraft) -> Json:
    record, secret = caller.services.credentials.add_key(caller.scope(draft.owner), draft.name)
    return record.public() | {"api_key": secret}


@router.delete("/keys/{key_id}", status_code=204)
def revoke_key(caller: Asking, key_id: str) -> None:
    """The key stops working at once, and the console sessions that it began end."""
    caller.services.credentials.revoke(key_id, caller.owner_id)


@router.put("/password", status_code=204)
def set_password(caller: Asking, change: PasswordChange) -> None:
    """For the console. Sessions that began with the earlier password end."""
    caller.services.credentials.set_password(caller.scope(change.owner), change.password)
