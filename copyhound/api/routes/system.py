"""The health of the installation."""

from fastapi import APIRouter, Request, Response

from copyhound.api.access import Caller, CurrentCaller, principal_of
from copyhound.api.conventions import Json, api_router
from copyhound.api.downloads import file_route_options
from copyhound.api.services import services_of
from copyhound.monitoring import METRICS_TYPE, exposition
from copyhound.operations.status import status

router = api_router("system")
probes = APIRouter(tags=["system"])


@router.get("/status")
def get_status(caller: CurrentCaller) -> Json:
    """Operator only. Pending work, queues, living processes and shards."""
    caller.must_be_operator("see the state of the installation")
    return status(caller.services.backends)


@probes.get("/healthz")
def get_health(request: Request) -> dict[str, str]:
    """Checks health, and needs no key. It answers 503 while the database or Redis does not answer."""
    backends = services_of(request).backends
    backends.redis.ping()
    backends.database.ping()
    return {"status": "ok"}


@probes.get("/metrics", **file_route_options("text/plain"))
def get_metrics(request: Request) -> Response:
    """For Prometheus. Needs the operator's key, except from the same machine with no proxy between."""
    services = services_of(request)
    is_proxied = services.backends.settings.public_url or {"forwarded", "x-forwarded-for"} & set(request.headers)
    if is_proxied or not (request.client and request.client.host in ("127.0.0.1", "::1")):
        Caller(principal_of(request), services).must_be_operator("read the metrics, which count every owner's records")
    return Response(exposition(services.backends), media_type=METRICS_TYPE)
