"""Real processes and servers fail during a crawl. Tests marked `long` run with --all-faults."""

import os
import signal
import subprocess
import threading
import time
from contextlib import ExitStack, contextmanager, suppress

import psutil
import pytest

from backends.connections import OUTAGES
from backends.settings import Settings
from backends.startup import connect
from copyhound.operations.status import pending
from rights.webhooks import Webhooks
from tests.support import commands
from tests.support.crashing import crashing_picture
from tests.support.pipeline import running
from tests.support.s3 import S3Server
from tests.support.scenario import PAGES, Scenario
from tests.support.stores import Cluster, Node, free_port
from tests.support.waiting import eventually, is_gone
from tests.support.web import Reply

pytestmark = pytest.mark.both_databases
OUTAGE_SECONDS = 6


@pytest.fixture
def long(request):
    if not request.config.getoption("--all-faults"):
        pytest.skip("runs with --all-faults")


@pytest.fixture
def servers():
    """Kills, at the end, each server that is passed to it."""
    with ExitStack() as stack:
        yield lambda server: stack.callback(server.kill) and server


@pytest.fixture
def settings_for(database):
    def make(home, **changes):
        loopback = {"allow_networks": "127.0.0.0/8", "crawl_delay": 0, "cores": 2}
        return Settings(home=home, lease_seconds=5, **loopback, **{"database_url": database} | changes)

    return make


@contextmanager
def crawling(settings, web):
    with connect(settings) as backends, running(backends) as pipeline:
        yield Scenario(backends, web), pipeline


def settle(scenario):
    def is_done():
        with suppress(*OUTAGES):
            return not any(pending(scenario.backends).values()) and len(scenario.inbox.alerts) >= PAGES

    eventually(is_done, seconds=300)


def test_each_role_is_killed_and_the_broker_is_flushed_and_restarted(tmp_path, web, servers, settings_for):
    broker, flushed = servers(Node(tmp_path / "broker")), threading.Event()
    with crawling(settings_for(tmp_path, broker_url=broker.url), web) as (scenario, pipeline):

        def kill(unit):
            return lambda: os.kill(eventually(lambda: pipeline.supervisor.pids().get(unit)), signal.SIGKILL)

        # Stopped, so that the flush is sure to catch a waiting message.
        os.killpg(stopped := pipeline.supervisor.pids()["identify"], signal.SIGSTOP)
        scenario.when_asked_for("/page1", kill("crawler"))
        scenario.when_asked_for("/copy2.jpg", kill("download"))
        scenario.when_asked_for("/copy4.jpg", kill("matcher"))
        scenario.when_asked_for("/copy5.jpg", kill("chores"))
        scenario.when_asked_for("/page6", lambda: (flushed.wait(), broker.kill(), broker.start()))
        scenario.start()
        eventually(lambda: broker.client.llen("copyhound.identify"))
        broker.client.flushall()
        flushed.set()
        os.killpg(stopped, signal.SIGKILL)
        settle(scenario)
        scenario.assert_nothing_was_lost_or_doubled()


def test_status_wait_resumes_a_crawl_after_everything_is_killed_at_once(tmp_path, web, settings_for):
    settings = settings_for(tmp_path)
    with connect(settings) as backends:
        scenario = Scenario(backends, web)
        scenario.start()

    def kill_everything():
        everything.extend([psutil.Process(command.pid), *psutil.Process(command.pid).children(recursive=True)])
        for process in everything:
            with suppress(psutil.NoSuchProcess):
                process.kill()

    everything = []
    killed = scenario.when_asked_for("/copy4.jpg", kill_everything)
    command = subprocess.Popen([*commands.COMMAND, "status", "--wait"], env=os.environ | settings.environment())
    assert command.wait() == -signal.SIGKILL
    eventually(lambda: killed.is_set() and all(map(is_gone, everything)))

    (status,) = commands.run(settings, "status", "--wait", "--json").lines
    assert not any(status["pending"].values())
    with connect(settings) as scenario.backends:
        scenario.assert_nothing_was_lost_or_doubled()


def test_the_database_and_redis_are_killed_and_then_redis_is_wiped(
    tmp_path, web, servers, request, database, settings_for
):
    redis = servers(Node(tmp_path / "redis", "--appendonly", "yes"))
    with crawling(settings_for(tmp_path, redis_url=redis.url), web) as (scenario, _):

        def restarted(server):
            return lambda: (server.kill(), time.sleep(1), server.start())

        if database:
            scenario.when_asked_for("/copy1.jpg", restarted(request.getfixturevalue("postgres")))
        scenario.when_asked_for("/copy3.jpg", restarted(redis))
        scenario.when_asked_for("/page6", redis.client.flushall)
        scenario.start()
        settle(scenario)
        scenario.assert_nothing_was_lost_or_doubled()


def test_a_picture_that_crashes_its_decoder_is_set_aside_and_listed(tmp_path, web, monkeypatch, settings_for):
    fatal = crashing_picture(tmp_path, monkeypatch)
    with crawling(settings_for(tmp_path), web) as (scenario, _):
        scenario.site["/other1.jpg"] = fatal
        scenario.start()
        settle(scenario)
        scenario.assert_nothing_was_lost_or_doubled(no_match=PAGES - 1, set_aside=1)
        (problem,) = scenario.backends.ledger.problems(scenario.crawl_id)
        assert (problem.url, problem.status) == (scenario.site.url("/other1.jpg"), "set_aside")


def test_s3_and_the_webhook_endpoint_are_down_for_a_while(long, tmp_path, web, settings_for):
    with S3Server() as s3, crawling(settings_for(tmp_path, blob_url=s3.url), web) as (scenario, _):
        scenario.endpoint["/hook"] = Reply(status=500)
        stopped = scenario.when_asked_for("/copy3.jpg", s3.stop)
        scenario.start()
        eventually(stopped.is_set)
        time.sleep(OUTAGE_SECONDS)
        assert pending(scenario.backends)["jobs"]
        s3.start()
        (webhook,) = Webhooks(scenario.backends).for_owner(scenario.owner.id)
        eventually(lambda: not any(pending(scenario.backends).values()))
        refused = len(scenario.endpoint.asked("/hook"))
        scenario.endpoint["/hook"] = "ok"

        def accepted():
            return {request.headers["webhook-id"] for request in scenario.endpoint.asked("/hook")[refused:]}

        assert refused and webhook.enabled
        eventually(lambda: len(accepted()) == PAGES, seconds=450)  # The second retry comes after five minutes.
        scenario.assert_nothing_was_lost_or_doubled()


def test_a_cluster_primary_fails_over(long, tmp_path, web, servers, settings_for):
    cluster, broker = servers(Cluster(tmp_path / "cluster")), servers(Node(tmp_path / "broker"))
    with crawling(settings_for(tmp_path, redis_url=cluster.url, broker_url=broker.url), web) as (scenario, _):
        ledgers_port = scenario.backends.raw.get_node_from_key("{ledger}").port
        (primary,) = (node for node in cluster.nodes if node.port == ledgers_port)
        scenario.when_asked_for("/copy3.jpg", primary.kill)
        scenario.start()
        settle(scenario)
        assert scenario.backends.raw.get_node_from_key("{ledger}").port != ledgers_port
        scenario.assert_nothing_was_lost_or_doubled()


def test_the_broker_fails_over_through_sentinel(long, tmp_path, web, servers, settings_for):
    primary = servers(Node(tmp_path / "primary", "--repl-diskless-sync-delay", 0))
    replica = servers(Node(tmp_path / "replica", "--replicaof", "127.0.0.1", primary.port))
    eventually(lambda: replica.client.info("replication")["master_link_status"] == "up")
    port, configuration = free_port(), tmp_path / "sentinel.conf"
    configuration.write_text(
        f"bind 127.0.0.1\nport {port}\nsentinel monitor broker 127.0.0.1 {primary.port} 1\n"
        "sentinel down-after-milliseconds broker 2000\n"
    )
    servers(subprocess.Popen([primary.binary, configuration, "--sentinel"], stdout=subprocess.DEVNULL))
    eventually(lambda: "known-replica" in configuration.read_text())
    settings = settings_for(tmp_path, broker_url=f"sentinel://127.0.0.1:{port}/0?master_name=broker")
    with crawling(settings, web) as (scenario, _):
        scenario.when_asked_for("/copy3.jpg", primary.kill)
        scenario.start()
        settle(scenario)
        assert replica.client.info("replication")["role"] == "master"
        scenario.assert_nothing_was_lost_or_doubled()


def test_the_disk_is_full_for_a_while(long, small_disk, web, settings_for):
    def fill():
        with suppress(OSError), (small_disk / "filler").open("wb", buffering=0) as filler:
            while True:
                filler.write(bytes(1 << 16))

    with crawling(settings_for(small_disk), web) as (scenario, _):
        filled = scenario.when_asked_for("/copy3.jpg", fill)
        scenario.start()
        eventually(filled.is_set)
        time.sleep(OUTAGE_SECONDS)
        assert len(scenario.inbox.alerts) < PAGES
        (small_disk / "filler").unlink()
        settle(scenario)
        scenario.assert_nothing_was_lost_or_doubled()
