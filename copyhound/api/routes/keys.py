"""API keys and passwords. With no `owner`, they are the caller's own."""

from fastapi import Request
from pydantic import Field

from backends.errors import InputRefused
from copyhound.api.access import CurrentCaller
from copyhound.api.conventions import Body, Json, Listing, OwnerField, OwnerQuery, Text, api_router, listing
from copyhound.api.records import KeyRecord, NewKey
from copyhound.api.sessions import COOKIE
from copyhound.api.signing_in import check_current_password
from rights.accounts.credentials import MAX_PASSWORD_LENGTH, MIN_PASSWORD_LENGTH, ApiKey, check_repeated
from rights.storage.paging import Page

router = api_router("keys")


class KeyDraft(Body):
    name: Text = Field("default", description="What the key is for")
    owner: OwnerField = None


class PasswordChange(Body):
    password: str = Field(min_length=MIN_PASSWORD_LENGTH, max_length=MAX_PASSWORD_LENGTH)
    owner: OwnerField = None
    current_password: Text | None = Field(None, description="Checked if it is given. A console session must give it")
    repeated: Text | None = Field(None, description="The new password again. Checked if it is given")


@router.get("/keys", response_model=Listing[KeyRecord])
def list_keys(caller: CurrentCaller, owner: OwnerQuery = None) -> Json:
    """Lists API keys. The secret keys themselves are not stored, so they cannot be shown."""
    return listing(Page(caller.services.credentials.keys(caller.scope(owner))), ApiKey.public)


@router.post("/keys", status_code=201, response_model=NewKey)
def add_key(caller: CurrentCaller, draft: KeyDraft) -> Json:
    record, secret = caller.services.credentials.add_key(caller.scope(draft.owner), draft.name)
    return record.public() | {"api_key": secret}


@router.delete("/keys/{key_id}", status_code=204)
def revoke_key(caller: CurrentCaller, key_id: str) -> None:
    """Revokes a key. It stops working at once, and the console sessions that it began end."""
    caller.services.credentials.revoke(key_id, caller.owner_id)


@router.put("/password", status_code=204)
def set_password(request: Request, caller: CurrentCaller, change: PasswordChange) -> None:
    """Sets the console password. Sessions that began with the earlier one end, except the one that makes the change."""
    services, owner_id = caller.services, caller.scope(change.owner)
    has_key = request.headers.get("Authorization", "").partition(" ")[0].lower() == "bearer"
    is_own = owner_id == caller.owner_id
    if change.repeated is not None:
        check_repeated(change.password, change.repeated)
    if change.current_password is not None:
        check_current_password(request, caller.principal, change.current_password)
    elif is_own and not has_key and services.credentials.has_password(owner_id):
        raise InputRefused("Give the current password too.")
    services.credentials.set_password(owner_id, change.password)
    if is_own and not has_key and not services.sessions.resume(token := request.cookies[COOKIE]):
        signed_in = services.credentials.sign_in(caller.principal.name, change.password)
        services.sessions.renew(token, signed_in or caller.principal)
