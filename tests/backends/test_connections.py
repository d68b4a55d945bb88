import socket
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest

from backends.connections import OUTAGES
from backends.errors import Conflict, InputRefused, Unavailable
from backends.formats import FORMAT_KEY, FORMAT_VERSION
from backends.settings import Settings, load_settings
from backends.startup import connect, open_format
from tests.support.stores import Cluster, Node, free_port
from tests.support.waiting import eventually, is_gone


def server_of(backends):
    return psutil.Process(backends.redis.info()["process_id"])


@pytest.mark.parametrize("folder", ["home", "a folder with spaces & ü?", "long" * 40])
def test_the_last_user_stops_the_server_and_the_data_stays(tmp_path, folder):
    settings = Settings(home=tmp_path / folder)
    with connect(settings) as first:
        with connect(settings) as second:
            server = server_of(second)
            second.redis.set("kept", "yes")
        assert server_of(first) == server
        assert first.broker.length("download") == 0
        assert first.redis.config_get("port") == {"port": "0"}
        assert first.embedded.socket.stat().st_mode & 0o077 == 0
    assert is_gone(server)
    with connect(settings) as again:
        assert again.redis.get("kept") == "yes"


def test_a_server_whose_user_was_killed_is_adopted_and_then_stopped(tmp_path):
    program = (
        "import os, sys; from backends.connections import connect; from backends.settings import Settings\n"
        "with connect(Settings(home=sys.argv[1])) as b: print(b.redis.info()['process_id'], flush=True); os._exit(9)"
    )
    orphan = psutil.Process(int(subprocess.run([sys.executable, "-c", program, tmp_path], capture_output=True).stdout))
    with connect(Settings(home=tmp_path)) as backends:
        assert server_of(backends).pid == orphan.pid
    eventually(lambda: is_gone(orphan))


def test_a_killed_server_is_started_again(tmp_path):
    with connect(Settings(home=tmp_path)) as backends:
        backends.redis.set("kept", "yes")
        backends.redis.execute_command("WAITAOF", 1, 0, 0)
        server = server_of(backends)
        server.kill()
        eventually(lambda: is_gone(server))
        backends.embedded.ensure_running()
        assert backends.redis.get("kept") == "yes"


def test_an_outside_server_takes_a_password_that_errors_never_show(tmp_path):
    node = Node(tmp_path, "--requirepass", "sesame")
    try:
        with connect(Settings(home=tmp_path, redis_url=f"redis://:sesame@127.0.0.1:{node.port}")) as backends:
            assert backends.broker.length("download") == 0
        for port in (node.port, free_port()):
            wrong = Settings(home=tmp_path, redis_url=f"redis://:hunter2@127.0.0.1:{port}")
            with pytest.raises(Unavailable, match="COPYHOUND_REDIS_URL") as raised, connect(wrong):
                pass
            assert "hunter2" not in str(raised.value)
    finally:
        node.kill()


def test_a_cluster_is_found_by_its_name_after_every_node_moves_and_without_its_seed(tmp_path, monkeypatch):
    cluster, resolve = Cluster(tmp_path), socket.getaddrinfo
    seed = cluster.nodes[3]
    monkeypatch.setattr(
        socket, "getaddrinfo", lambda host, *rest: resolve(seed.host if host == "records.test" else host, *rest)
    )
    settings = Settings(home=tmp_path, redis_url=f"redis://records.test:{seed.port}", broker_url=cluster.url)
    names = [f"key-{number}" for number in range(20)]

    def is_readable(client):
        with suppress(*OUTAGES):
            return all(client.get(name) for name in names)

    try:
        with connect(settings) as backends:
            for name in names:
                backends.redis.set(name, "kept")
            cluster.move_to("127.0.0.2")
            eventually(lambda: is_readable(backends.redis) and is_readable(backends.raw))
            # Keeping the seed must not make it a single point of failure.
            seed.kill()
            backends.redis.nodes_manager.initialize()
            assert is_readable(backends.redis)
    finally:
        cluster.kill()


def test_older_data_is_migrated_step_by_step_and_newer_data_is_refused(backends):
    steps = []
    migrations = {version: lambda _, v=version: steps.append(v) for version in range(FORMAT_VERSION + 2)}
    open_format(backends, FORMAT_VERSION + 2, migrations)
    try:
        assert steps == [FORMAT_VERSION, FORMAT_VERSION + 1]
        with pytest.raises(Conflict, match="Upgrade Copyhound"), connect(backends.settings):
            pass
    finally:
        backends.redis.delete(FORMAT_KEY)


def test_settings_reach_a_child_unchanged_and_a_bad_one_is_named(monkeypatch, tmp_path):
    settings = Settings(home=tmp_path, allow_networks="127.0.0.1, ::1/128", crawl_delay=0.25)
    for name, value in settings.environment().items():
        monkeypatch.setenv(name, value)
    assert load_settings().model_dump() == settings.model_dump()
    monkeypatch.setenv("COPYHOUND_ALLOW_NETWORKS", "localhost")
    with pytest.raises(InputRefused, match=r"COPYHOUND_ALLOW_NETWORKS.*localhost"):
        load_settings()
