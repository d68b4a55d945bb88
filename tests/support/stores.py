"""Real Redis servers on loopback: one node, or a cluster of three primaries with a replica each."""

import itertools
import os
import shutil
import socket
import subprocess
from contextlib import suppress

from redis import Redis, RedisError
from redis.backoff import NoBackoff
from redis.retry import Retry

from backends.redis_store.embedded import server_binary
from tests.support.waiting import eventually

_ports = itertools.cycle(range(500))


def free_port():
    """Below the range that the system hands to clients, and apart for each test process, so nobody takes it first."""
    while True:
        port = 10_000 + os.getpid() % 40 * 500 + next(_ports)
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port


class Node:
    def __init__(self, folder, *options, config=None):
        self.host, self.folder, self.options = "127.0.0.1", folder, list(options)
        folder.mkdir(parents=True, exist_ok=True)
        self.port = free_port()
        self.url = f"redis://127.0.0.1:{self.port}"
        self.binary = shutil.which("redis-server") or server_binary()
        self._command = [
            self.binary,
            *([config] if config else []),
            "--port",
            self.port,
            "--dir",
            folder,
            "--save",
            "",
        ]
        self.start()

    def start(self):
        self.client = Redis(port=self.port, host=self.host, decode_responses=True, retry=Retry(NoBackoff(), 1))
        self.process = subprocess.Popen(
            [*map(str, self._command + self.options), "--bind", self.host], stdout=subprocess.DEVNULL
        )
        eventually(self._listens)

    def _listens(self):
        assert self.process.poll() is None, "the server did not start"
        with suppress(OSError), socket.create_connection((self.host, self.port)):
            return True

    def kill(self):
        self.process.kill()
        self.process.wait()


class Cluster:
    def __init__(self, folder):
        options = ["--cluster-enabled", "yes", "--cluster-node-timeout", 3000, "--repl-diskless-sync-delay", 0]
        buses = [free_port() for _ in range(6)]
        self.nodes = [Node(folder / str(bus), *options, "--cluster-port", bus) for bus in buses]
        self.url = self.nodes[0].url
        for number, node in enumerate(self.nodes[:3]):
            node.client.execute_command("CLUSTER", "ADDSLOTSRANGE", number * 5462, min(16383, number * 5462 + 5461))
        for node, (other, bus) in itertools.product(self.nodes, zip(self.nodes, buses, strict=True)):
            node.client.execute_command("CLUSTER", "MEET", "127.0.0.1", other.port, bus)
        for primary, replica in zip(self.nodes[:3], self.nodes[3:], strict=True):
            eventually(lambda primary=primary, replica=replica: self._replicates(replica, primary))
        eventually(self._is_formed)

    @staticmethod
    def _replicates(replica, primary):
        with suppress(RedisError):
            return replica.client.execute_command(
                "CLUSTER", "REPLICATE", primary.client.execute_command("CLUSTER", "MYID")
            )

    def _is_formed(self):
        linked = all(node.client.info("replication").get("master_link_status") == "up" for node in self.nodes[3:])
        return linked and all(
            node.client.execute_command("CLUSTER INFO")["cluster_state"] == "ok" for node in self.nodes
        )

    def move_to(self, host):
        """Stop every node, and start it again with its data on another loopback address."""
        for node in self.nodes:
            node.client.save()
        self.kill()
        for node in self.nodes:
            node.host = host
            known_nodes = node.folder / "nodes.conf"
            known_nodes.write_text(known_nodes.read_text().replace("127.0.0.1", host))
            node.options += ["--cluster-announce-ip", host]
            node.start()
        eventually(self._is_formed)

    def kill(self):
        for node in self.nodes:
            node.kill()
