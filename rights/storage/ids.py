"""Record ids. Each includes its owner's six-character id (the mark), from which its owner and blob folder follow."""

import base64
import secrets

from backends.owner_marks import OWNER_MARK_LENGTH, owner_in
from backends.redis_store.keys import digest


def new_owner_id() -> str:
    return f"own_{_letters(secrets.token_bytes(5))[:OWNER_MARK_LENGTH]}"


def record_id(prefix: str, owner_id: str, *identity: str) -> str:
    """Return a deterministic id: the same prefix, owner and identity always give the same one."""
    letters = _letters(bytes.fromhex(digest(owner_id, *identity)))[:14]
    return f"{prefix}_{owner_id.removeprefix('own_')}{letters}"


def owner_of(any_id: str) -> str:
    """Return the id of the owner that a work, finding, webhook or key belongs to.

    A malformed id gives one nobody has.
    """
    return owner_in(any_id) or "own_"


def blob_folder(owner_id: str, *parts: str) -> str:
    """Return the blob key prefix of an owner, or of a folder below it. It ends in "/"."""
    return "/".join(("owners", owner_id, *parts, ""))


def _letters(data: bytes) -> str:
    return base64.b32encode(data).decode().lower()
