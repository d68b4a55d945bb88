from concurrent.futures import ThreadPoolExecutor

import pytest

from backends.errors import InputRefused, NotFound
from rights.accounts.credentials import Credentials
from rights.accounts.owners import Owners
from tests.support.records import all_rows

pytestmark = pytest.mark.both_databases


@pytest.fixture
def owner(backends):
    return Owners(backends).add("Studio")


def stored_bytes(backends):
    return repr(all_rows(backends)).encode()


def test_a_key_is_stored_hashed_and_works_until_it_is_revoked(backends, owner):
    credentials = Credentials(backends)
    key, secret = credentials.add_key(owner.id, "Shop")
    principal = credentials.authenticate(secret)
    assert (principal.role, principal.owner_id, principal.name) == ("owner", owner.id, "Studio")
    assert secret[-40:].encode() not in stored_bytes(backends)
    assert credentials.resume(owner.id, principal.credential) == principal
    assert credentials.resume(None, principal.credential) is None
    for wrong in ("", "chk_", secret[:-1], secret + "0", key.id, "chk_000000", "\ud800"):
        assert credentials.authenticate(wrong) is None
    with pytest.raises(NotFound):
        credentials.revoke(key.id, Owners(backends).add("Other").id)
    credentials.revoke(key.id, owner.id)
    assert credentials.authenticate(secret) is credentials.resume(owner.id, principal.credential) is None


def test_the_operators_first_key_is_made_once(backends, owner):
    credentials = Credentials(backends)
    with ThreadPoolExecutor(4) as pool:
        [secret] = filter(None, pool.map(lambda _: credentials.first_operator_key(), range(4)))
    assert credentials.authenticate(secret).role == "operator"
    assert credentials.keys(owner.id) == []
    with pytest.raises(NotFound):
        credentials.revoke(credentials.keys(None)[0].id, owner.id)


def test_a_password_signs_in_and_changing_it_ends_sessions(backends, owner):
    credentials = Credentials(backends)
    with pytest.raises(InputRefused, match="10"):
        credentials.set_password(owner.id, "short")
    credentials.set_password(owner.id, "café au lait")
    assert b"au lait" not in stored_bytes(backends)
    principal = credentials.sign_in("studio", "cafe\u0301 au lait")
    assert credentials.resume(owner.id, principal.credential) == principal
    for name, password in (("Studio", "wrong"), ("operator", "café au lait"), ("nobody", "")):
        assert credentials.sign_in(name, password) is None
    credentials.set_password(owner.id, "something else")
    assert credentials.resume(owner.id, principal.credential) is None


def test_an_operator_with_a_password_gets_no_first_key(backends):
    credentials = Credentials(backends)
    credentials.set_password(None, "long enough now")
    assert credentials.first_operator_key() is None
    assert credentials.sign_in("Operator", "long enough now").role == "operator"
