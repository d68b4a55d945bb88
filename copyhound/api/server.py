"""The `api` role: the HTTP API and the console, on a socket that is already listening."""

import gc
import socket
import threading
from contextlib import closing

import uvicorn

from backends.connections import Backends
from copyhound.api.app import create_app
from copyhound.roles import DRAIN_SECONDS


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, stop: threading.Event) -> None:
        super().__init__(config)
        self._stop = stop

    def handle_exit(self, *_: object) -> None:
        """Only set `stop`. uvicorn's own handler would raise the signal again, and `serve` would never return."""
        self._stop.set()

    async def on_tick(self, counter: int) -> bool:
        return await super().on_tick(counter) or self._stop.is_set()


def serve(backends: Backends, stop: threading.Event, listener: socket.socket) -> None:
    """Serve until `stop` is set or SIGTERM arrives, then finish the requests in hand."""
    app = create_app(backends)
    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,  # Sign-in links carry their token in the query.
        server_header=False,
        lifespan="off",
        ws="none",
        timeout_graceful_shutdown=DRAIN_SECONDS - 5,
    )
    # asyncio sets this only on sockets that it made itself. Without it, every reply waits 40 ms for an ACK.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if threading.current_thread() is threading.main_thread():
        # The process is the server's own. A full collection would stall a request to walk every imported module.
        gc.freeze()
    with closing(app.state.services.decoders):
        _Server(config, stop).run([listener])
