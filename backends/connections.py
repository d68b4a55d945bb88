"""The clients with which a process reaches Redis, the database, the blob store and the web."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

from redis import Redis, RedisCluster, RedisError
from redis.backoff import NoBackoff
from redis.exceptions import RedisClusterException
from redis.retry import Retry

from backends.blobs import BlobStore, open_blobs
from backends.errors import InputRefused, Unavailable
from backends.jobs.broker import Broker
from backends.jobs.ledger import Ledger
from backends.redis_store.embedded import EmbeddedServer
from backends.service_urls import REDIS_SCHEMES, parse_service_url
from backends.settings import Settings
from backends.web.address_guard import AddressGuard

if TYPE_CHECKING:
    from backends.database.engine import Database
    from backends.web.client import HttpClient

# The errors that a long-running loop catches, to survive a store's restart, a failover or a full disk.
OUTAGES = (Unavailable, RedisError, RedisClusterException)
SOCKET_SECONDS = 30


class Backends:
    """One process's clients for every store. `redis` decodes replies to text, and `raw` returns bytes."""

    def __init__(self, settings: Settings, embedded: EmbeddedServer | None = None) -> None:
        """`settings.redis_url` must be set; `connect` points it at the embedded server when it is not."""
        assert settings.redis_url
        self.settings = settings
        self.embedded = embedded
        url = parse_service_url(settings.redis_url, "COPYHOUND_REDIS_URL", REDIS_SCHEMES)
        try:
            self.is_cluster = _is_cluster(url.encoded)
            self.redis = _client(url.encoded, self.is_cluster, decode_responses=True)
            self.raw = _client(url.encoded, self.is_cluster, decode_responses=False)
        except (ValueError, TypeError) as error:  # An option that is unknown, or has a bad value.
            raise InputRefused(f"COPYHOUND_REDIS_URL: {url.explain(error)}") from None
        except OUTAGES as error:
            cause = url.explain(error)
            raise Unavailable(f"Redis at {url} cannot be used: {cause} Check COPYHOUND_REDIS_URL.") from None
        if self.is_cluster and not settings.broker_url:
            raise InputRefused("Celery cannot use Redis Cluster. Set COPYHOUND_BROKER_URL to a Redis of its own.")
        self.broker = Broker(settings.broker_url or settings.redis_url)
        self.ledger = Ledger(self.raw, self.broker, settings.lease_seconds)
        self.guard = AddressGuard(settings.allow_networks)

    @cached_property
    def blobs(self) -> BlobStore:
        return open_blobs(self.settings.blob_url or str(self.settings.home / "blobs"))

    @cached_property
    def database(self) -> "Database":
        from backends.database.engine import Database

        return Database(self.settings)

    @cached_property
    def http(self) -> "HttpClient":
        from backends.web.client import HttpClient

        return HttpClient(self.guard, self.settings.user_agent, self.settings.fetch_seconds)

    def close(self) -> None:
        if "database" in vars(self):
            self.database.close()
        self.broker.close()
        self.redis.close()
        self.raw.close()


def without_password(url: str) -> str:
    """Return a service's URL without its credentials and options."""
    scheme = url.partition("://")[0].lower()
    try:
        return str(parse_service_url(url, "The URL", [scheme]))
    except InputRefused:
        return "***"


def _is_cluster(url: str) -> bool:
    with Redis.from_url(url, socket_timeout=5, socket_connect_timeout=5) as client:
        return bool(client.info("cluster").get("cluster_enabled"))


def _client(url: str, is_cluster: bool, decode_responses: bool) -> Redis:
    options: dict[str, Any] = {
        "decode_responses": decode_responses,
        "socket_timeout": SOCKET_SECONDS,
        "socket_connect_timeout": 5,
        "protocol": 2,
        "max_connections": 1024,
    }
    if is_cluster:
        # Same commands as Redis; callers keep multi-key steps within one hash tag.
        # By default the client replaces the seed's name with the nodes' addresses, which may all change at once.
        return cast(Redis, RedisCluster.from_url(url, dynamic_startup_nodes=False, **options))
    # One retry replaces a connection that a restart left dead. Longer outages are for the caller's loop.
    return Redis.from_url(url, retry=Retry(NoBackoff(), 1), **options)
