import pytest

from rights.accounts.owner_details import OwnerDetails
from rights.accounts.owners import Owners
from tests.support.api import ok, refused
from tests.support.commands import invoke
from tests.support.console import Visitor
from tests.support.records import all_rows


@pytest.mark.both_databases
def test_details_are_entered_once_changed_singly_and_go_with_their_owner(settings, backends, server, studio):
    address = ("--address", "1 Quay Street", "--address", " 東京 ")
    invoke(settings, "owners", "details", "Studio", "--legal-name", "Studio\r\nLtd", *address, "--phone", "555 0100")
    client, path = server.client_of(studio.owner), f"/owners/{studio.owner.id}/details"
    ok(client.patch(path, json={"email": " rights@studio.example ", "phone": ""}))

    [shown] = invoke(settings, "owners", "details", "Studio", "--json").lines
    assert shown == ok(client.get(path))
    assert {name: text for name, text in shown.items() if text} == {
        "legal_name": "Studio Ltd",
        "postal_address": "1 Quay Street\n東京",
        "email": "rights@studio.example",
    }
    assert OwnerDetails(backends).get(studio.owner.id).missing("email", "phone") == ["telephone number"]
    assert "1 Quay Street, 東京" in Visitor(server, studio.owner).read("/account")
    Owners(backends).purge(studio.owner.id)
    assert "owner_details" not in all_rows(backends)


def test_a_wrong_detail_is_refused_by_name_and_nothing_is_stored(server, studio):
    client, path = server.client_of(studio.owner), f"/owners/{studio.owner.id}/details"
    for change, cause in (
        ({"email": "a@a.example, b@b.example"}, "not one email address"),
        ({"email": "a@a.example\nBcc: b@b.example"}, "not one email address"),
        ({"phone": "call me"}, "not a telephone number"),
        ({"legal_name": "x" * 201}, "legal name can have at most 200"),
        ({"postal_address": "x\n" * 9}, "on 8 lines"),
        ({"address": "x"}, "address: Extra inputs"),
    ):
        assert cause in refused(client.patch(path, json=change | {"signer": "Signer"}), 422)
    assert not any(ok(client.get(path)).values())
