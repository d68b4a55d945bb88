"""A home that the first release's own code wrote opens with the next command."""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import pytest
from standardwebhooks import Webhook

from backends.database import binding
from backends.database.loading import BulkLoader
from backends.errors import Conflict
from backends.formats import FORMAT_KEY
from backends.monitoring import heartbeats
from backends.redis_store.dumps import dump, load
from backends.redis_store.keys import key
from backends.settings import Settings
from backends.startup import connect
from backends.upgrade import move_to_sql, old_data
from copyhound.operations.checking import Checker
from copyhound.operations.owners import remove_owner
from rights.accounts.credentials import Credentials
from rights.accounts.owners import Owners
from rights.catalog.works import Works
from rights.event_log.events import Events
from rights.findings import Filters, Findings
from rights.webhooks import Outbox
from tests.formats.test_samples import as_far_as
from tests.support import commands
from tests.support.commands import invoke
from tests.support.findings import observation
from tests.support.first_release import extract_first_release
from tests.support.pictures import jpeg
from tests.support.records import all_rows, traces_of
from tests.support.web import Site


class Killed(BaseException):
    pass


@dataclass
class Written:
    home: Path
    site: Site
    pieces: list
    keys: dict
    webhook_secret: str
    cursor: str
    shown: dict


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    code, home, site = tmp_path_factory.mktemp("code"), tmp_path_factory.mktemp("home"), Site()
    if not extract_first_release(code):
        pytest.skip("this checkout does not have the first release's commit")
    site["/hook"] = "ok"
    environment = {"PYTHONPATH": str(code), "COPYHOUND_HOME": str(home), "COPYHOUND_ALLOW_NETWORKS": "127.0.0.0/8"}
    command = [sys.executable, "-P", Path(__file__).with_name("first_release.py"), site.url("/hook")]
    facts = json.loads(subprocess.run(command, env=os.environ | environment, check=True, stdout=subprocess.PIPE).stdout)
    with connect(Settings(home=home), restoring=True) as backends:
        assert backends.redis.get(FORMAT_KEY) == "1"
        pieces = list(dump(backends.raw, backends.raw.scan_iter()))
    yield Written(home, site, pieces, **facts)
    site.close()


@pytest.fixture
def laptop(old, tmp_path, database):
    shutil.copytree(old.home, tmp_path / "laptop")
    return Settings(home=tmp_path / "laptop", allow_networks="127.0.0.0/8", database_url=database)


@pytest.fixture
def outside(old, settings):
    """The same store in an outside Redis."""
    shutil.copytree(old.home / "blobs", settings.home / "blobs")
    with connect(settings, restoring=True) as backends:
        load(backends.raw, old.pieces)
    return settings


def old_keys(settings):
    with connect(settings, restoring=True) as backends:
        return set(backends.redis.scan_iter("ch1:{o:*"))


def assert_reads_as_it_did(old, settings):
    for command, lines in old.shown.items():
        assert lines and as_far_as(invoke(settings, *command.split(), "--json").lines, lines) == lines, command


@pytest.mark.both_databases
def test_the_next_command_upgrades_a_home_and_everything_survives(old, laptop, tmp_path):
    first = invoke(laptop, "status", "--json")
    assert "Upgrading" in first.stderr and "2 owners, 4 works, 3 licenses, 6 findings" in first.stderr
    assert first.lines[0]["findings"] == 6
    assert (invoke(laptop, "status").stderr, old_keys(laptop)) == ("", set())
    with connect(laptop) as backends:
        assert_reads_as_it_did(old, laptop)
        credentials, findings, owner = Credentials(backends), Findings(backends), Owners(backends).find("Studio")
        assert [credentials.authenticate(secret).name for secret in old.keys.values()] == list(old.keys)
        assert credentials.sign_in("Studio", "the owner's password").owner_id == owner.id
        assert credentials.sign_in("operator", "the operator's password").role == "operator"
        assert [found.work.title for found in Checker(backends).check(jpeg(1), "copy").matches] == ["sea"]
        assert [finding.page_title for finding in findings.all(Filters(text="zurich"))] == ["Zürich"]
        assert findings.rejudge_due(time.time()) == 0

        harbour = Works(backends).page(owner.id, text="harbour").items[0]
        before = len(old.site.requests)
        later = findings.record(observation(harbour, "https://later.example/"))
        assert later.first_seen == 1_600_000_000
        unread = [event.id for _, event in Events(backends).after(None, old.cursor).items]
        assert unread[:-1] == [event["id"] for event in old.shown["events"][2:]]
        for webhook_id in Outbox(backends).due(time.time()):
            Outbox(backends).deliver(webhook_id)
        alerts = [
            Webhook(old.webhook_secret).verify(each.body, dict(each.headers)) for each in old.site.requests[before:]
        ]
        assert [alert["data"]["page_url"] for alert in alerts] == ["https://thief.example/waiting", later.page_url]
    for finding in old.shown["findings list"]:
        invoke(laptop, "findings", "export", finding["id"], "--output", tmp_path / "evidence.zip")
        invoke(laptop, "findings", "verify", tmp_path / "evidence.zip")


@pytest.mark.both_databases
def test_an_upgrade_killed_at_any_step_goes_on_or_starts_over(old, laptop):
    def deadly(function):
        def call(*arguments, **options):
            function(*arguments, **options)
            raise Killed

        return call

    places = [
        (BulkLoader, "flush"),
        (BulkLoader, "verify"),
        (move_to_sql, "bind"),
        (old_data, "batches"),
        (binding, "binding"),
    ]
    with connect(laptop, restoring=True) as backends:
        for target, name in places:
            with pytest.MonkeyPatch.context() as patch, pytest.raises(Killed):
                patch.setattr(target, name, deadly(getattr(target, name)))
                with connect(laptop):
                    pass
            assert backends.redis.get(FORMAT_KEY) == "2" or len(old_keys(laptop)) > 20
        assert_reads_as_it_did(old, laptop)
        assert old_keys(laptop) == set()


@pytest.mark.both_databases
def test_an_upgrade_killed_before_redis_names_its_database_starts_over(old, laptop, monkeypatch):
    def killed(*_):
        raise Killed

    with monkeypatch.context() as patch, suppress(Killed):
        patch.setattr("backends.upgrade.move_to_sql.bind", killed)
        with connect(laptop):
            pass
    assert len(old_keys(laptop)) > 20
    with connect(laptop):
        assert_reads_as_it_did(old, laptop)


def test_commands_that_start_together_upgrade_once(old, laptop):
    command, environment = [*commands.COMMAND, "owners", "list", "--json"], os.environ | laptop.environment()
    started = [subprocess.Popen(command, env=environment, stdout=-1, stderr=-1, text=True) for _ in range(3)]
    outputs = [process.communicate() for process in started]
    assert [len(stdout.splitlines()) for stdout, _ in outputs] == [2, 2, 2], outputs
    assert sum("Upgrading" in stderr for _, stderr in outputs) == 1


def test_a_copy_that_does_not_verify_changes_nothing(old, laptop, monkeypatch):
    flush = BulkLoader.flush

    def losing_history(loader):
        loader._waiting["history"].clear()
        flush(loader)

    with monkeypatch.context() as patch:
        patch.setattr(BulkLoader, "flush", losing_history)
        assert "history does not read back" in invoke(laptop, "status", status=1).stderr
    assert len(old_keys(laptop)) > 20


def test_with_an_outside_redis_the_old_data_stays_until_the_operator_drops_it(old, outside):
    kept = old_keys(outside)
    assert "--drop-old-data" in invoke(outside, "status").stderr
    assert_reads_as_it_did(old, outside)
    assert old_keys(outside) == kept
    with connect(outside) as backends:
        remove_owner(backends, (other := Owners(backends).find("Other")).id)
        assert traces_of(backends, other.id) == []
        rows = all_rows(backends)
        assert invoke(outside, "upgrade", "--drop-old-data", "--json").lines[0]["old_data_kept"] is False
        assert (old_keys(outside), all_rows(backends)) == (set(), rows)


def test_an_upgrade_into_a_home_that_is_then_lost_loses_nothing(old, outside, postgres, tmp_path):
    outside = outside.model_copy(update={"blob_url": str(shutil.move(outside.home / "blobs", tmp_path / "bucket"))})
    invoke(outside, "status")
    shutil.rmtree(outside.home)
    cluster = outside.model_copy(update={"database_url": postgres.emptied()})
    for settings in (outside, cluster):
        refusal = invoke(settings, "owners", "list", status=1).stderr
        assert "COPYHOUND_DATABASE_URL" in refusal and "upgrade --again" in refusal
    invoke(cluster, "upgrade", "--again")
    assert_reads_as_it_did(old, cluster)
    assert old_keys(cluster) == set()


@pytest.mark.parametrize("sign", ["another machine", "a pod", "another home", "a role that runs"])
def test_a_store_that_may_be_shared_is_not_upgraded(old, outside, monkeypatch, sign):
    with connect(outside, restoring=True) as backends:
        if sign == "another machine":
            backends.redis.zadd(key("presence"), {"crawler elsewhere:12": 0})
        elif sign == "a role that runs":
            monkeypatch.setattr("backends.upgrade.move_to_sql.HEARTBEAT_TIMEOUT_SECONDS", 0)
            backends.redis.zadd(
                key("presence"),
                {f"api {socket.gethostname()}:12": time.time() + 100 * heartbeats.HEARTBEAT_TIMEOUT_SECONDS},
            )
        elif sign == "a pod":
            monkeypatch.setenv("KUBERNETES_SERVICE_HOST", "127.0.0.1")
            monkeypatch.setattr("backends.upgrade.move_to_sql._mounts", list)
        else:
            shutil.rmtree(outside.home / "blobs")
        with pytest.raises(Conflict, match="COPYHOUND_DATABASE_URL"), connect(outside):
            pass
        assert backends.redis.get(FORMAT_KEY) == "1"


@pytest.mark.parametrize(
    ("source", "kind", "lasts"),
    [
        ("/var/lib/kubelet/pods/1/volumes/kubernetes.io~empty-dir/data", "ext4", False),
        ("/", "tmpfs", False),
        ("/", "ext4", True),
    ],
)
def test_only_a_persistent_volume_counts_as_a_lasting_home_in_a_pod(monkeypatch, source, kind, lasts):
    lines = ["1 0 0:1 / / rw - overlay overlay rw", f"2 1 8:1 {source} /data rw - {kind} /dev/sda rw"]
    monkeypatch.setattr(move_to_sql, "_mounts", lambda: [line.split() for line in lines])
    assert move_to_sql._is_a_persistent_volume(Path("/data/home")) is lasts
    assert not move_to_sql._is_a_persistent_volume(Path("/home"))
