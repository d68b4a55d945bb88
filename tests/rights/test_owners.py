from concurrent.futures import ThreadPoolExecutor

import pytest

from backends.errors import Conflict, InputRefused, NotFound
from copyhound.operations.owners import remove_owner
from rights.accounts.credentials import Credentials
from rights.accounts.owners import Owners
from rights.webhooks import Webhooks
from tests.support.findings import Studio, add_work
from tests.support.records import all_rows

pytestmark = pytest.mark.both_databases


def test_an_owner_is_found_by_id_or_by_any_spelling_of_the_name(backends):
    owners = Owners(backends)
    owner = owners.add("  Café  Pictures ", ["https://WWW.Cafe.example/", "photos.example/people/cafe"])
    assert (owner.name, owner.domains) == ("Café Pictures", ["cafe.example", "photos.example/people/cafe"])
    assert owners.find("CAFE\u0301 pictures") == owners.find(owner.id) == owners.ensure("café pictures") == owner
    with pytest.raises(Conflict):
        owners.add("café pictures")
    assert owners.all() == [owner]


@pytest.mark.parametrize(("name", "domains"), [("", []), (" \x00", []), ("x" * 201, []), ("A", ["not a domain"])])
def test_a_wrong_name_or_domain_adds_nobody(backends, name, domains):
    with pytest.raises(InputRefused):
        Owners(backends).add(name, domains)
    assert Owners(backends).all() == []


def test_two_commands_at_once_make_one_owner(backends):
    with ThreadPoolExecutor(6) as pool:
        assert len({owner.id for owner in pool.map(Owners(backends).ensure, ["Studio"] * 6)}) == 1
    assert len(all_rows(backends)["owners"]) == 1


def test_a_purge_removes_one_owner_wholly_and_nothing_of_another(backends):
    kept = Studio(backends, "Kept")
    finding = kept.see()
    rows, blobs = all_rows(backends), list(backends.blobs.names())
    gone = Studio(backends, "Gone")
    _, secret = Credentials(backends).add_key(gone.owner.id)
    Webhooks(backends).add(gone.owner.id, "http://127.0.0.1:9/never-called")
    gone.grant(sites=("elsewhere.example",))
    gone.see()
    gone.see("https://only-theirs.example/")
    remove_owner(backends, gone.owner.id)
    assert gone.see() is None
    assert (all_rows(backends), list(backends.blobs.names())) == (rows, blobs)
    assert kept.findings.take_due_revisits(kept.clock.now + 1e6, 10) == [finding.page_url]
    assert Credentials(backends).authenticate(secret) is None
    with pytest.raises(NotFound):
        add_work(backends, gone.owner)
    assert Owners(backends).add("Gone").id != gone.owner.id


@pytest.mark.parametrize("wrong", ["*", "own_*", "", "\ud800"])
def test_purging_nobody_removes_nothing(backends, wrong):
    owner = Owners(backends).add("Studio")
    with pytest.raises(NotFound):
        Owners(backends).purge(wrong)
    assert Owners(backends).all() == [owner]
