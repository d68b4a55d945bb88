"""One store never has two databases."""

import shutil

import pytest

from backends.errors import Conflict
from backends.settings import Settings
from backends.startup import connect
from rights.accounts.owners import Owners
from tests.support.commands import invoke
from tests.support.stores import Node


@pytest.fixture
def machine(tmp_path):
    """`machine(name)` gives the settings of a machine that sets only the URL of a Redis that all of them share."""
    node = Node(tmp_path / "redis")
    yield lambda name, **more: Settings(home=tmp_path / name, redis_url=node.url, **more)
    node.kill()


def test_one_machine_needs_no_new_setting_and_a_second_stops(machine):
    invoke(machine("one"), "owners", "add", "Studio")
    refusal = invoke(machine("two"), "owners", "add", "Other", status=1).stderr
    assert "COPYHOUND_DATABASE_URL" in refusal and "copyhound backup" in refusal and "one/records.sqlite" in refusal
    assert not machine("two").home.exists()
    assert [owner["name"] for owner in invoke(machine("one"), "owners", "list", "--json").lines] == ["Studio"]


def test_a_copy_of_the_sqlite_file_on_a_second_machine_stops(machine):
    invoke(machine("one"), "owners", "add", "Studio")
    shutil.copytree(machine("one").home, machine("two").home)
    invoke(machine("one"), "owners", "add", "Later")
    assert "COPYHOUND_DATABASE_URL" in invoke(machine("two"), "owners", "list", status=1).stderr


def test_a_machine_that_lacks_the_database_url_is_told_which_to_set(machine, postgres):
    url = postgres.emptied()
    invoke(machine("one", database_url=url), "owners", "add", "Studio")
    with connect(machine("two", database_url=url)) as backends:
        assert Owners(backends).find("Studio")
    with (
        pytest.raises(Conflict, match=f"{postgres.port}/copyhound.*\n.*COPYHOUND_DATABASE_URL"),
        connect(machine("three")),
    ):
        pass


def test_an_empty_database_is_never_taken_for_the_store(machine, postgres):
    invoke(machine("one"), "owners", "add", "Studio")
    assert "restore" in invoke(machine("one", database_url=postgres.emptied()), "owners", "list", status=1).stderr
