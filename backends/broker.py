"""Celery's queues. A message only says "look at this job"; the ledger holds the job, so a message may be lost."""

import logging
import re
from functools import cached_property
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from redis import RedisError

from backends.errors import Unavailable

QUEUE_OF_TASK = {
    "visit": "download",
    "download": "download",
    "identify": "identify",
    "register": "identify",
    "look_back": "identify",
    "video": "video",
    "deliver": "webhooks",
}
QUEUES = tuple(dict.fromkeys(QUEUE_OF_TASK.values()))

logger = logging.getLogger(__name__)


def celery_name(task_or_queue: str) -> str:
    return f"copyhound.{task_or_queue}"


def celery_settings(url: str) -> dict[str, Any]:
    transport: dict[str, Any] = {"socket_timeout": 10, "socket_connect_timeout": 5, "max_retries": 0}
    # The ledger brings back a dead worker's jobs, and Celery's own record of them would cost two more calls a job.
    transport["ack_emulation"] = False
    transport["polling_interval"] = 0.25  # A worker that is told to stop waits out its last poll.
    if url.startswith("unix://"):
        url = "redis+socket://" + url.removeprefix("unix://").replace("db=", "virtual_host=")
    elif url.startswith("sentinel://"):
        options = dict(parse_qsl(urlsplit(url.split(";")[-1]).query))
        transport["master_name"] = options.get("master_name", "mymaster")
        transport["sentinel_kwargs"] = {"password": options.get("sentinel_password"), "socket_timeout": 2}
        url = re.sub(r"\?[^;]*", "", url)
    elif url.startswith("rediss://") and "ssl_cert_reqs=" not in url:
        # Left to itself, kombu does not check the certificate.
        url += ("&" if "?" in url else "?") + "ssl_cert_reqs=required"
    return {
        "broker_url": url,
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


class Broker:
    def __init__(self, url: str) -> None:
        self.url = url

    @cached_property
    def _app(self) -> Any:
        from celery import Celery

        return Celery(set_as_current=False, config_source=celery_settings(self.url))

    def announce(self, task: str, job_id: str) -> None:
        from kombu.exceptions import KombuError

        try:
            self._app.send_task(celery_name(task), [job_id], queue=celery_name(QUEUE_OF_TASK[task]), ignore_result=True)
        except (KombuError, RedisError, OSError) as error:
            logger.warning("The broker did not take job %s, which will be announced again: %s", job_id, error)

    def length(self, queue: str) -> int:
        from kombu.exceptions import KombuError

        try:
            with self._app.pool.acquire(block=True) as connection:
                return int(connection.default_channel.client.llen(celery_name(queue)))
        except (KombuError, RedisError, OSError) as error:
            raise Unavailable(f"The broker does not answer: {error} Check COPYHOUND_BROKER_URL.") from error

    def close(self) -> None:
        if "_app" in vars(self):
            self._app.close()
