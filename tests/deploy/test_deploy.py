"""The plain-process cluster is run, and what the container files say is checked against the product."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import httpx
import psutil
import pytest
import yaml

from backends.monitoring.heartbeats import live_processes
from backends.settings import PREFIX, Settings
from backends.startup import connect
from copyhound.cli.main import load_command
from copyhound.operations.status import pending
from copyhound.roles import DRAIN_SECONDS, PIPELINE_UNITS, UNITS_OF_ROLE
from tests.support.commands import COMMAND
from tests.support.programs import run_program
from tests.support.scenario import Scenario
from tests.support.stores import free_port
from tests.support.waiting import eventually, is_gone

DEPLOY = Path(__file__).parents[2] / "deploy"


def free_ports(count):
    ports = [free_port()]
    while len(ports) < count:
        port = free_port()
        ports = [*ports, port] if port == ports[-1] + 1 else [port]
    return ports


@pytest.mark.skipif(not shutil.which("redis-cli"), reason="needs Redis on PATH")
def test_the_local_cluster_finds_every_copy_and_stops_cleanly(tmp_path, web):
    ports = free_ports(14)
    environment = os.environ | {
        "COPYHOUND": str(Path(sys.executable).with_name("copyhound")),
        "COPYHOUND_ALLOW_NETWORKS": "127.0.0.0/8",
        "COPYHOUND_CORES": "2",
    }
    command = [DEPLOY / "local-cluster", tmp_path, str(ports[0])]
    with subprocess.Popen(command, env=environment, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE) as script:
        try:
            assert b"The cluster is up" in script.stdout.readline()
            read = ["bash", "-c", '. "$0"; echo $COPYHOUND_REDIS_URL $COPYHOUND_BROKER_URL', tmp_path / "environment"]
            records, broker = subprocess.check_output(read, text=True).split()
            settings = Settings(
                home=tmp_path, redis_url=records, broker_url=broker, allow_networks="127.0.0.0/8", crawl_delay=0
            )
            with connect(settings) as backends:
                scenario = Scenario(backends, web)
                scenario.start()
                eventually(lambda: not any(pending(backends).values()), seconds=400)
                scenario.assert_nothing_was_lost_or_doubled()
                eventually(lambda: set(live_processes(backends)) == {*PIPELINE_UNITS, "api"})
                assert backends.is_cluster
            assert httpx.get(f"http://127.0.0.1:{ports[13]}/healthz", trust_env=False, timeout=120).status_code == 200
            everything = psutil.Process(script.pid).children(recursive=True)
        finally:
            script.terminate()
    eventually(lambda: all(map(is_gone, everything)))


def role_of(arguments):
    assert arguments[0] == "run"
    return load_command("run").make_context("run", arguments[1:]).params["role"]


def test_compose_and_kubernetes_start_every_role_with_time_to_drain():
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"].values()
    ours = [service for service in services if "build" in service]
    assert {role_of(service["command"]) for service in ours} == set(UNITS_OF_ROLE)
    assert all(int(service["stop_grace_period"].rstrip("s")) > DRAIN_SECONDS for service in ours)
    items = yaml.safe_load((DEPLOY / "kubernetes" / "copyhound.yaml").read_text())["items"]
    pods = [item["spec"]["template"]["spec"] for item in items if item["kind"] == "Deployment"]
    assert {role_of(pod["containers"][0]["args"]) for pod in pods} == set(UNITS_OF_ROLE)
    assert all(pod["terminationGracePeriodSeconds"] > DRAIN_SECONDS for pod in pods)
    assert all(pod["securityContext"]["runAsNonRoot"] for pod in pods)
    assert all(service["environment"]["COPYHOUND_DATABASE_URL"].startswith("postgresql://") for service in ours)
    assert all(pod["containers"][0]["env"][0]["name"] == "COPYHOUND_DATABASE_URL" for pod in pods)


def test_only_real_settings_are_named():
    text = "".join(path.read_text() for path in DEPLOY.rglob("*") if path.is_file())
    assert {name.lower() for name in re.findall(rf"{PREFIX}([A-Z_]+)", text)} <= set(Settings.model_fields)


def test_compose_accepts_its_file(monkeypatch):
    monkeypatch.setenv("REDIS_PASSWORD", "secret")
    resolved = yaml.safe_load(run_program("docker-compose", "--file", DEPLOY / "compose.yaml", "config"))
    assert resolved["services"]["api"]["environment"]["COPYHOUND_REDIS_URL"] == "redis://:secret@records:6379"
    assert Path(resolved["services"]["api"]["build"]["context"]) == DEPLOY.parent


def test_the_containers_commands_start_pass_their_health_check_and_stop(settings):
    """They run as plain processes, on loopback and on free ports."""
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"].values()
    ours = [service for service in services if "build" in service]
    items = yaml.safe_load((DEPLOY / "kubernetes" / "copyhound.yaml").read_text())["items"]
    pods = [item["spec"]["template"]["spec"] for item in items if item["kind"] == "Deployment"]
    assert [pod["containers"][0]["args"] for pod in pods] == [service["command"] for service in ours]
    with ExitStack() as stack:
        started = []
        for service in ours:
            port = str(free_port())
            arguments = [word.replace("0.0.0.0", "127.0.0.1") for word in service["command"]]
            arguments += ["--port", str(free_port())] if "api" in arguments else []
            environment = os.environ | settings.environment() | {"COPYHOUND_METRICS_PORT": port}
            role = stack.enter_context(
                subprocess.Popen([*COMMAND, *arguments], env=environment, stdin=subprocess.DEVNULL)
            )
            stack.callback(role.terminate)
            started.append((role, [sys.executable, "-c", service["healthcheck"]["test"][-1].replace("9100", port)]))
        for _, check in started:
            eventually(lambda check=check: subprocess.run(check, capture_output=True).returncode == 0)
    assert [role.returncode for role, _ in started] == [0] * len(ours)
