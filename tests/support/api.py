"""The real HTTP server on a free loopback port, and clients for it."""

import io
import threading
import zipfile
from contextlib import ExitStack, contextmanager

import httpx

from copyhound.api.conventions import PREFIX
from copyhound.api.server import serve
from copyhound.roles.serving import address_of, listen
from rights.accounts.credentials import Credentials


class Server:
    def __init__(self, backends, url, stack):
        self.backends, self.url, self._stack = backends, url, stack

    def client(self, base=PREFIX, **options):
        """With no key. It is closed with the server."""
        client = httpx.Client(base_url=self.url + base, timeout=180, trust_env=False, verify=False, **options)
        return self._stack.enter_context(client)

    def client_of(self, owner):
        """With a new key of this owner or, for None, of the operator."""
        _, secret = Credentials(self.backends).add_key(owner.id if owner else None)
        return self.client(headers={"Authorization": f"Bearer {secret}"})


@contextmanager
def serving(backends):
    stop = threading.Event()
    with listen("127.0.0.1", 0) as listener:
        url, thread = address_of(listener), threading.Thread(target=serve, args=(backends, stop, listener))
        thread.start()
        try:
            with ExitStack() as stack:
                yield Server(backends, url, stack)
        finally:
            stop.set()
            thread.join()


def ok(response, status=200):
    """The JSON of an answer that must have this status."""
    assert response.status_code == status, response.text
    return response.json() if response.content else None


def refused(response, status):
    """The detail of an answer that must be a problem document with this status."""
    problem = ok(response, status)
    assert response.headers["Content-Type"] == "application/problem+json"
    assert problem.keys() == {"type", "title", "status", "detail"} and problem["status"] == status
    return problem["detail"]


def zipped(files, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()
