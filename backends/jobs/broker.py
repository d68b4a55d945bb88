"""Celery's queues. A message holds only a job's id and the ledger holds the job, so losing a message is harmless."""

import logging
import re
from dataclasses import replace
from functools import cached_property
from typing import Any

from redis import RedisError

from backends.errors import Unavailable
from backends.service_urls import REDIS_SCHEMES, ServiceUrl, parse_service_url

QUEUE_OF_TASK = {
    "visit": "download",
    "download": "download",
    "identify": "identify",
    "register": "identify",
    "accept": "identify",
    "look_back": "identify",
    "fetch_dropped": "download",
    "match_dropped": "identify",
    "rebuild": "identify",
    "video": "video",
    "deliver": "webhooks",
}
QUEUES = tuple(dict.fromkeys(QUEUE_OF_TASK.values()))
BROKER_SCHEMES = (*REDIS_SCHEMES, "sentinel", "redis+socket")

logger = logging.getLogger(__name__)


def celery_name(task_or_queue: str) -> str:
    return f"copyhound.{task_or_queue}"


def celery_settings(url: str) -> dict[str, Any]:
    """Return Celery's configuration for this broker URL."""
    transport: dict[str, Any] = {"socket_timeout": 10, "socket_connect_timeout": 5, "max_retries": 0}
    # The ledger brings back a dead worker's jobs, and Celery's own record of them would cost two more calls a job.
    transport["ack_emulation"] = False
    transport["polling_interval"] = 0.25  # A worker that is told to stop waits out its last poll.
    servers = _parse_servers(url)
    if servers[0].scheme == "sentinel":
        options = {name: value for server in servers for name, value in server.options.items()}
        transport["master_name"] = options.get("master_name", "mymaster")
        transport["sentinel_kwargs"] = {"password": options.get("sentinel_password"), "socket_timeout": 2}
    return {
        "broker_url": ";".join(map(_kombu_url, servers)),
        "broker_transport_options": transport,
        "broker_connection_retry_on_startup": True,
        "broker_connection_max_retries": None,
        "task_ignore_result": True,
        "result_backend_thread_safe": True,  # There is none, and otherwise every thread searches the plug-ins for it.
        "task_publish_retry": False,
        "worker_enable_remote_control": False,
        "worker_prefetch_multiplier": 2,
        "worker_hijack_root_logger": False,
    }


def _parse_servers(url: str) -> list[ServiceUrl]:
    """Parse a list of server URLs that are separated by semicolons, which a password may also contain."""
    parts = re.split(r";\s*(?=(?:sentinel|rediss?)://)", url)
    return [parse_service_url(part, "COPYHOUND_BROKER_URL", BROKER_SCHEMES) for part in parts]


def _kombu_url(server: ServiceUrl) -> str:
    scheme, options = server.scheme, dict(server.options)
    # Celery logs its broker's URL, and hides only a password that stands before the host.
    username, password = options.pop("username", None), options.pop("password", None)
    if scheme == "unix":
        scheme = "redis+socket"
        options = {"virtual_host" if name == "db" else name: value for name, value in options.items()}
    elif scheme == "sentinel":
        options = {}
    elif scheme == "rediss":
        options.setdefault("ssl_cert_reqs", "required")  # Left to itself, kombu does not check the certificate.
    username, password = server.username or username, server.password or password
    return replace(server, scheme=scheme, username=username, password=password, options=options).encoded


class Broker:
    """Sends job ids to Celery's queues, and reads the queues' lengths."""

    def __init__(self, url: str) -> None:
        self.url = url
        self._servers = _parse_servers(url)

    @cached_property
    def _app(self) -> Any:
        from celery import Celery

        return Celery(set_as_current=False, config_source=celery_settings(self.url))

    def enqueue(self, task: str, job_id: str) -> None:
        """Enqueue a message with the job's id. A broker failure is only logged, since the ledger will send it again."""
        from kombu.exceptions import KombuError

        try:
            self._app.send_task(celery_name(task), [job_id], queue=celery_name(QUEUE_OF_TASK[task]), ignore_result=True)
        except (KombuError, RedisError, OSError) as error:
            cause = self._explain(error)
            logger.warning("The broker did not take job %s, which will be enqueued again: %s", job_id, cause)

    def length(self, queue: str) -> int:
        """Return the number of messages in a queue, or raise `Unavailable`."""
        from kombu.exceptions import KombuError

        try:
            with self._app.pool.acquire(block=True) as connection:
                return int(connection.default_channel.client.llen(celery_name(queue)))
        except (KombuError, RedisError, OSError) as error:
            raise Unavailable(
                f"The broker does not answer: {self._explain(error)} Check COPYHOUND_BROKER_URL."
            ) from None

    def _explain(self, error: Exception) -> str:
        return max(self._servers, key=lambda server: (server.is_ambiguous, server.has_escapes)).explain(error)

    def close(self) -> None:
        if "_app" in vars(self):
            self._app.close()
