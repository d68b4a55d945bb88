import asyncio
import socket
from contextlib import suppress
from ipaddress import ip_network

from backends.web.address_guard import AddressGuard
from crawler.rendering.proxy import GuardedProxy

CONNECT, UDP = 1, 3


def through_proxy(site, resolver, max_bytes=1 << 30, command=CONNECT, address=b"\x03\x09site.test"):
    """Whether the proxy agreed to connect, and what came back from a GET."""

    async def scenario():
        async with GuardedProxy(AddressGuard([ip_network("127.0.0.2/32")], resolver), max_bytes) as proxy:
            reader, writer = await asyncio.open_connection("127.0.0.1", proxy.port)
            writer.write(b"\x05\x01\x00" + bytes([5, command, 0]) + address + site.port.to_bytes(2))
            connected, answer = (await reader.readexactly(12))[3] == 0, b""
            if connected:
                writer.write(b"GET / HTTP/1.0\r\n\r\n")
                with suppress(ConnectionError):
                    while chunk := await reader.read(1 << 16):
                        answer += chunk
            writer.close()
            return connected, answer

    return asyncio.run(scenario())


def test_connects_to_the_address_it_checked_and_looks_up_once(web):
    site, lookups = web("127.0.0.2"), []
    site["/"] = "hello"

    connected, answer = through_proxy(site, lambda host, port: lookups.append(host) or ["127.0.0.2"])

    assert connected and answer.endswith(b"hello")
    assert lookups == ["site.test"]


def test_refuses_private_addresses_by_name_and_by_number(web):
    site = web("127.0.0.1")

    assert through_proxy(site, lambda host, port: ["127.0.0.1"]) == (False, b"")
    assert through_proxy(site, lambda host, port: [host], address=b"\x01" + socket.inet_aton(site.host)) == (False, b"")
    assert site.requests == []


def test_offers_no_udp_and_nothing_without_a_budget(web):
    site, lookups = web("127.0.0.2"), []

    def resolver(host, port):
        lookups.append(host)
        return ["127.0.0.2"]

    assert through_proxy(site, resolver, command=UDP) == through_proxy(site, resolver, max_bytes=0) == (False, b"")
    assert lookups == []


def test_cuts_off_an_endless_stream(web):
    site = web("127.0.0.2")
    site["/"] = lambda request: iter(lambda: bytes(4096), None)

    connected, answer = through_proxy(site, lambda host, port: ["127.0.0.2"], max_bytes=100_000)

    assert connected and 0 < len(answer) < 200_000
