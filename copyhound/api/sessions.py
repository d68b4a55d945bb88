"""Console sessions and sign-in links. Each is a random token, of which only a hash is stored, and each expires."""

import hashlib
import hmac
import json
import secrets

from backends.clock import DAY
from backends.connections import Backends
from backends.errors import NotFound
from backends.redis_store.keys import key
from rights.accounts.credentials import OPERATOR_NAME, Credentials, Principal
from rights.accounts.owners import Owners

COOKIE = "copyhound_session"
SESSION_SECONDS = 14 * DAY
LINK_SECONDS = 2 * 3600
# The credential of a session that began with a sign-in link instead of a key or password.
_BY_LINK = "link"


def sign_in_link(backends: Backends, owner_id: str | None) -> str:
    """A path that signs in whoever opens it within two hours, as that owner or, for None, as the operator."""
    return f"/sign-in?token={_issue(backends, 'link', owner_id, _BY_LINK, LINK_SECONDS)}"


def csrf_token(session_token: str) -> str:
    """Derive the CSRF token that console pages send with changes. It does not reveal the session's token."""
    return hmac.new(session_token.encode(errors="replace"), b"csrf", "sha256").hexdigest()


class Sessions:
    """Stores console sessions and sign-in links in Redis."""

    def __init__(self, backends: Backends) -> None:
        self._backends = backends

    def begin(self, principal: Principal) -> str:
        """Start a session and return its token."""
        return _issue(self._backends, "session", principal.owner_id, principal.credential, SESSION_SECONDS)

    def resume(self, token: str) -> Principal | None:
        """Return the session's principal, or None if it has expired or ended, or its key, password or owner is gone."""
        return self._principal_for("session", token)

    def follow_link(self, token: str) -> Principal | None:
        """Return the principal that a sign-in link's token stands for, or None if it is no longer valid."""
        return self._principal_for("link", token)

    def renew(self, token: str, principal: Principal) -> None:
        """Tie a session to a new password. Its token stays, so that the user's other tabs keep working."""
        stored = json.dumps([principal.owner_id, principal.credential])
        self._backends.redis.set(_key("session", token), stored, xx=True, keepttl=True)

    def end(self, token: str) -> None:
        self._backends.redis.delete(_key("session", token))

    def _principal_for(self, kind: str, token: str) -> Principal | None:
        if not (stored := self._backends.redis.get(_key(kind, token))):
            return None
        owner_id, credential = json.loads(stored)
        if credential != _BY_LINK:
            return Credentials(self._backends).resume(owner_id, credential)
        try:
            name = Owners(self._backends).get(owner_id).name if owner_id else OPERATOR_NAME
        except NotFound:
            return None
        return Principal(owner_id, name, credential)


def _issue(backends: Backends, kind: str, owner_id: str | None, credential: str, seconds: int) -> str:
    token = secrets.token_hex(24)
    backends.redis.set(_key(kind, token), json.dumps([owner_id, credential]), ex=seconds)
    return token


def _key(kind: str, token: str) -> str:
    return key(f"{kind}:{hashlib.sha256(token.encode(errors='replace')).hexdigest()}")
