"""API keys and passwords, for owners and for the operator. Only their hashes are stored."""

import hashlib
import hmac
import secrets
import threading
import time
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal

from pydantic import BaseModel
from sqlalchemy import ColumnElement, Connection, select

from backends.clock import iso
from backends.connections import Backends
from backends.database.schema import api_keys, email_addresses, email_links, passwords, store
from backends.database.statements import upsert
from backends.errors import Conflict, InputRefused, NotFound
from backends.redis_store.keys import digest
from rights.accounts.owners import Owners
from rights.storage.ids import record_id
from rights.storage.transactions import owner_transaction
from rights.texts import checked_name, folded

OPERATOR_NAME = "operator"
MAX_KEYS = 100
MIN_PASSWORD_LENGTH, MAX_PASSWORD_LENGTH = 10, 1024
_KEY_PREFIX = "chk_"
# The operator's key ids carry this in place of an owner's id. No real id can equal it, since base32 has no 0.
_OPERATOR = "own_000000"
# 32 MiB and about a tenth of a second for each guess.
_SCRYPT = {"n": 2**15, "r": 8, "p": 1}
_HASHING_SLOTS = threading.BoundedSemaphore(2)


@dataclass(frozen=True)
class Principal:
    """The authenticated caller. `owner_id` is None for the operator, which the stores take to mean every owner."""

    owner_id: str | None
    name: str
    # The key's id, or a digest of the stored password. Keep it in a session and pass it to `Credentials.resume`.
    credential: str

    @property
    def role(self) -> Literal["operator", "owner"]:
        return "owner" if self.owner_id else "operator"


class ApiKey(BaseModel):
    """The stored record of an API key, which holds only the key's hash."""

    id: str
    owner_id: str | None
    name: str
    created_at: float
    sha256: str

    def public(self) -> dict[str, Any]:
        return self.model_dump(exclude={"sha256"}) | {"created_at": iso(self.created_at)}


class Credentials:
    """Stores and checks API keys and passwords. An `owner_id` of None stands for the operator."""

    def __init__(self, backends: Backends) -> None:
        self._backends = backends
        self._owners = Owners(backends)

    def first_operator_key(self) -> str | None:
        """Return a new key if the operator has neither key nor password, else None. Of several callers, one gets it."""
        with self._writing(None):
            return None if self.keys(None) or self.has_password(None) else self.add_key(None, "first start")[1]

    def add_key(self, owner_id: str | None, name: str = "default") -> tuple[ApiKey, str]:
        """Create an API key. Returns its record and its secret, which cannot be shown again."""
        record, secret = _new_key(owner_id, checked_name(name, "A key"))
        with self._writing(owner_id) as connection:
            if len(self.keys(owner_id)) >= MAX_KEYS:
                raise Conflict(f"There can be at most {MAX_KEYS} keys. Revoke one first.")
            connection.execute(api_keys.insert(), record.model_dump())
        return record, secret

    def keys(self, owner_id: str | None) -> list[ApiKey]:
        return self._keys_where(api_keys.c.owner_id == owner_id)

    def revoke(self, key_id: str, owner_id: str | None = None) -> ApiKey:
        """Delete an API key. The operator may revoke anybody's key."""
        record = self._key(key_id)
        if not record or owner_id not in (None, record.owner_id):
            raise NotFound(f"There is no key {key_id[:80]!r}. See `copyhound owners keys`.")
        with self._backends.database.write() as connection:
            connection.execute(api_keys.delete().where(api_keys.c.id == key_id))
        return record

    def authenticate(self, secret: str) -> Principal | None:
        """Return the principal that an API key belongs to, or None if the key is not valid."""
        record = self._key("key_" + secret.removeprefix(_KEY_PREFIX).partition("_")[0])
        if not (record and hmac.compare_digest(record.sha256, _sha256(secret))):
            return None
        return self._principal(record.owner_id, record.id)

    def set_password(self, owner_id: str | None, password: str) -> None:
        """Set a password, ending the sessions and emailed password links that predate it."""
        if not MIN_PASSWORD_LENGTH <= len(password) <= MAX_PASSWORD_LENGTH:
            raise InputRefused(f"A password needs from {MIN_PASSWORD_LENGTH} to {MAX_PASSWORD_LENGTH} characters.")
        if owner_id and folded(self._owners.get(owner_id).name) == OPERATOR_NAME:
            raise Conflict(f"The name {OPERATOR_NAME!r} signs in the operator. This owner can use an API key.")
        hashed = _scrypt_hash(password, _new_salt())
        with self._writing(owner_id) as connection:
            row = upsert(connection, passwords).values(holder=owner_id or OPERATOR_NAME, owner_id=owner_id, hash=hashed)
            connection.execute(row.on_conflict_do_update(index_elements=["holder"], set_={"hash": hashed}))
            of_owner = email_links.c.address_id.in_(
                select(email_addresses.c.id).where(email_addresses.c.owner_id == owner_id)
            )
            connection.execute(email_links.delete().where(of_owner, email_links.c.purpose != "confirmation"))

    def has_password(self, owner_id: str | None) -> bool:
        return bool(self._password_hash(owner_id))

    def sign_in(self, name: str, password: str) -> Principal | None:
        """Return the principal with this name and password, or None.

        An unknown name costs as much time as a wrong password. Limiting attempts is up to the caller.
        """
        try:
            owner_id = None if folded(name) == OPERATOR_NAME else self._owners.find(name).id
            stored = self._password_hash(owner_id)
        except NotFound:
            owner_id = stored = None
        offered = _scrypt_hash(password, stored.rpartition("$")[0] if stored else _new_salt())
        return self._principal(owner_id, digest(stored)) if stored and hmac.compare_digest(stored, offered) else None

    def resume(self, owner_id: str | None, credential: str) -> Principal | None:
        """Return a session's principal, or None once its key is revoked, its password changed or its owner removed."""
        if record := self._key(credential):
            return self._principal(owner_id, credential) if record.owner_id == owner_id else None
        stored = self._password_hash(owner_id)
        return self._principal(owner_id, credential) if stored and digest(stored) == credential else None

    def _principal(self, owner_id: str | None, credential: str) -> Principal | None:
        try:
            return Principal(owner_id, self._owners.get(owner_id).name if owner_id else OPERATOR_NAME, credential)
        except NotFound:
            return None

    def _key(self, key_id: str) -> ApiKey | None:
        return next(iter(self._keys_where(api_keys.c.id == key_id)), None)

    def _keys_where(self, condition: ColumnElement[bool]) -> list[ApiKey]:
        with self._backends.database.read() as connection:
            rows = connection.execute(select(api_keys).where(condition).order_by(api_keys.c.created_at))
            return [ApiKey.model_validate(row._asdict()) for row in rows]

    def _password_hash(self, owner_id: str | None) -> str | None:
        with self._backends.database.read() as connection:
            found = select(passwords.c.hash).where(passwords.c.holder == (owner_id or OPERATOR_NAME))
            hashed: str | None = connection.scalar(found)
        return hashed

    @contextmanager
    def _writing(self, owner_id: str | None) -> Iterator[Connection]:
        with owner_transaction(self._backends, owner_id) if owner_id else self._backends.database.write() as connection:
            if not owner_id:  # The operator has no row to lock.
                connection.execute(select(store.c.id).with_for_update())
            yield connection


def check_repeated(password: str, repeated: str) -> None:
    if password != repeated:
        raise InputRefused("The two new passwords differ. Type them again.")


def _new_key(owner_id: str | None, name: str) -> tuple[ApiKey, str]:
    key_id = record_id("key", owner_id or _OPERATOR, secrets.token_hex())
    secret = f"{_KEY_PREFIX}{key_id.removeprefix('key_')}_{secrets.token_hex(20)}"
    return ApiKey(id=key_id, owner_id=owner_id, name=name, created_at=time.time(), sha256=_sha256(secret)), secret


def _sha256(secret: str) -> str:
    """Hash an API key. A key is 160 random bits, so unlike a password it needs no slow hash."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def _new_salt() -> str:
    """Return a salt prefixed with the scrypt costs, so that the costs can rise without locking anybody out."""
    return "scrypt${n}${r}${p}$".format(**_SCRYPT) + secrets.token_hex(16)


def _scrypt_hash(password: str, salt: str) -> str:
    n, r, p = map(int, salt.split("$")[1:4])
    typed = unicodedata.normalize("NFKC", password[: MAX_PASSWORD_LENGTH + 1]).encode(errors="surrogatepass")
    with _HASHING_SLOTS:
        return f"{salt}${hashlib.scrypt(typed, salt=salt.encode(), n=n, r=r, p=p, maxmem=256 * n * r).hex()}"
