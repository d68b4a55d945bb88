"""An S3 server on loopback, with one new bucket."""

import secrets
import urllib.request

from tests.support.stores import free_port


class S3Server:
    def __init__(self):
        self._port, self._bucket = free_port(), f"bucket-{secrets.token_hex(4)}"
        self._endpoint = f"http://127.0.0.1:{self._port}"
        self.url = f"s3://test:test@{self._bucket}/copyhound?endpoint={self._endpoint}&region=us-east-1"

    def start(self):
        """Blobs outlive a stop, as they would a real outage."""
        from moto.server import ThreadedMotoServer

        self._server = ThreadedMotoServer("127.0.0.1", self._port, verbose=False)
        self._server.start()

    def stop(self):
        self._server.stop()
        self._server._server.server_close()

    def __enter__(self):
        self.start()
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        direct.open(urllib.request.Request(f"{self._endpoint}/{self._bucket}", method="PUT")).close()
        return self

    def __exit__(self, *_):
        self.stop()
