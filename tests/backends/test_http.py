import gzip
import itertools
import time
from ipaddress import ip_network

import pytest

from backends.web.address_guard import AddressGuard
from backends.web.client import FetchFailed, HttpClient
from tests.support.stores import free_port
from tests.support.web import Reply


@pytest.fixture
def client():
    return HttpClient(AddressGuard([ip_network("127.0.0.1/32")]), "Tester/1", 120)


def failure(client, url, **options):
    with pytest.raises(FetchFailed) as raised:
        client.request(url, **options)
    return raised.value.status


def test_a_capture_holds_the_final_url_the_address_and_the_decoded_body(client, web):
    site = web()
    site["/old"] = Reply(status=302, headers={"Location": "/né w".encode().decode("latin-1")})
    site["/né w"] = Reply(gzip.compress(b"hello"), headers={"Content-Encoding": "gzip"})
    capture = client.request(site.url("/old"), headers={"Referer": "http://example.org/"})
    assert (capture.url, capture.body, capture.address) == (site.url("/n%C3%A9%20w"), b"hello", "127.0.0.1")
    assert [(r.headers["User-Agent"], r.headers["Referer"]) for r in site.requests] == [
        ("Tester/1", "http://example.org/")
    ] * 2


def test_a_connection_is_used_again(client, web):
    site = web()
    site["/"] = "hello"
    assert [client.request(site.url()).body for _ in range(3)] == [b"hello"] * 3
    assert len({request.handler.client_address for request in site.requests}) == 1


def test_a_redirect_to_a_refused_address_is_never_connected_to(client, web):
    site, inner = web(), web("127.0.0.2")
    site["/"] = Reply(status=302, headers={"Location": inner.url()})
    assert failure(client, site.url()) == "address_refused"
    assert inner.requests == []


def test_the_address_that_was_checked_is_the_one_connected_to(web):
    site, answers = web(), iter([["127.0.0.2", "127.0.0.1"]])
    site["/"] = "hello"
    guard = AddressGuard([ip_network("127.0.0.1/32")], lambda host, port: next(answers))
    assert HttpClient(guard, "Tester/1", 120).request(f"http://shifty.test:{site.port}/").address == "127.0.0.1"
    assert site.requests[0].headers["Host"] == f"shifty.test:{site.port}"


@pytest.mark.parametrize(
    "reply",
    [
        lambda: Reply(bytes(200_000)),
        lambda: Reply(itertools.repeat(bytes(10_000))),
        lambda: Reply(gzip.compress(bytes(20_000_000)), headers={"Content-Encoding": "gzip"}),
    ],
    ids=["announced", "endless", "bomb"],
)
def test_a_body_past_the_cap_is_refused_or_cut(client, web, reply):
    site = web()
    site["/"] = lambda _: reply()
    assert failure(client, site.url(), max_bytes=100_000) == "too_large"
    assert client.request(site.url(), max_bytes=100_000, truncate=True).body == bytes(100_000)


@pytest.mark.parametrize("start", [b"HTTP/1.1 200 OK\r\nX-Slow: ", b"HTTP/1.1 200 OK\r\n\r\n"], ids=["headers", "body"])
def test_a_slow_drip_ends_at_the_deadline(client, web, start):
    def drip(request):
        request.handler.wfile.write(start)
        while True:
            request.handler.wfile.write(b"x")
            time.sleep(0.02)

    site = web()
    site["/"] = drip
    assert failure(client, site.url(), seconds=0.3) == "timed_out"


def test_each_failure_has_its_status(client, web):
    site = web()
    site["/loop"] = Reply(status=301, headers={"Location": "/loop"})
    site["/file"] = Reply(status=301, headers={"Location": "file:///etc/hostname"})
    site["/short"] = Reply(iter([b"ab"]), headers={"Content-Length": 10})
    assert failure(client, site.url("/loop")) == "too_many_redirects"
    assert failure(client, site.url("/file")) == "bad_url"
    assert failure(client, "http://[") == "bad_url"
    assert failure(client, site.url("/short")) == "connection_failed"
    assert failure(client, f"http://127.0.0.1:{free_port()}/") == "connection_failed"
    assert client.request(site.url("/loop"), redirects=0).status == 301
