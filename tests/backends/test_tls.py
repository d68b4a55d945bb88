"""Sites and Redis over TLS: used when the certificate is trusted, and refused when it is not."""

import shutil
import ssl
import subprocess

import certifi
import pytest

from backends.errors import Unavailable
from backends.jobs.ledger import NewJob
from backends.settings import Settings
from backends.startup import connect
from backends.web.address_guard import AddressGuard
from backends.web.client import FetchFailed, HttpClient
from tests.support.stores import Node, free_port

pytestmark = pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl on PATH")


@pytest.fixture
def certificate(tmp_path):
    """One file with a key and its self-signed certificate for 127.0.0.1."""
    path = tmp_path / "server.pem"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*request.split(), "-keyout", path, "-out", path], check=True, capture_output=True)
    return path


def test_a_site_is_read_only_with_a_trusted_certificate_of_its_own_name(certificate, web, monkeypatch, tmp_path):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate)
    site = web()
    site.server.get_request = lambda accept=site.server.get_request: (
        context.wrap_socket((accepted := accept())[0], server_side=True),
        accepted[1],
    )
    site["/"] = body = bytes(300_000)

    def fetch(host):
        guard = AddressGuard(Settings(home=tmp_path, allow_networks="127.0.0.1").allow_networks, lambda *_: [site.host])
        return HttpClient(guard, "Test", 120).request(f"https://{host}:{site.port}/")

    with pytest.raises(FetchFailed) as untrusted:
        fetch(site.host)
    monkeypatch.setattr(certifi, "where", lambda: str(certificate))
    with pytest.raises(FetchFailed) as misnamed:
        fetch("other.example")
    assert (untrusted.value.status, misnamed.value.status) == ("tls_failed", "tls_failed")
    capture = fetch(site.host)
    assert (capture.body, capture.address) == (body, site.host)


@pytest.mark.skipif(not shutil.which("redis-server"), reason="needs Redis on PATH")
def test_records_and_broker_check_the_certificate(certificate, tmp_path):
    port = free_port()
    options = ["--tls-port", port, "--tls-cert-file", certificate, "--tls-key-file", certificate]
    node = Node(tmp_path, *options, "--tls-auth-clients", "no", "--requirepass", "sesame")
    # Two databases, because within a process Celery shares a connection among URLs that differ only in their options.
    untrusted = f"rediss://:sesame@127.0.0.1:{port}/0"
    trusted = f"rediss://:sesame@127.0.0.1:{port}/1?ssl_ca_certs={certificate}"
    try:
        with connect(Settings(home=tmp_path, redis_url=trusted)) as backends:
            backends.ledger.submit(NewJob("identify", b""))
            assert backends.broker.length("identify") == 1
        for urls in ({"redis_url": untrusted}, {"redis_url": trusted, "broker_url": untrusted}):
            with pytest.raises(Unavailable, match="certificate"), connect(Settings(home=tmp_path, **urls)) as backends:
                backends.broker.length("identify")
    finally:
        node.kill()
