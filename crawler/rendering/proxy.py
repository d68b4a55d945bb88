"""A SOCKS5 proxy on loopback that puts every connection of a browser through the address guard.

Intercepting requests would miss redirects, WebSockets and workers, and would let the browser look a name up again
after it was checked. With this proxy the browser never resolves a name or opens a connection itself.
"""

import asyncio
from contextlib import suppress
from ipaddress import ip_address
from typing import Self

from backends.web.address_guard import AddressGuard, AddressRefused
from backends.web.connections import CONNECT_SECONDS

_NO_AUTHENTICATION = b"\x05\x00"
_CONNECT = b"\x05\x01\x00"
_CONNECTED = b"\x05\x00\x00\x01" + bytes(6)
_REFUSED = b"\x05\x02\x00\x01" + bytes(6)
_NAME = 3
_ADDRESS_LENGTHS = {1: 4, 4: 16}


class GuardedProxy:
    """A SOCKS5 server that relays at most `max_bytes` in total. At 0, it refuses all connections without a lookup."""

    def __init__(self, guard: AddressGuard, max_bytes: int) -> None:
        self._guard = guard
        self._bytes_left = max_bytes
        self._clients: set[asyncio.Task[None]] = set()
        self.refused: set[str] = set()

    async def __aenter__(self) -> Self:
        self._server = await asyncio.start_server(self._accept, "127.0.0.1", 0)
        self.port: int = self._server.sockets[0].getsockname()[1]
        self.url = f"socks5://127.0.0.1:{self.port}"
        return self

    async def __aexit__(self, *_: object) -> None:
        self._server.close()
        for client in self._clients:
            client.cancel()
        await asyncio.gather(*self._clients, return_exceptions=True)

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        client = asyncio.create_task(self._serve(reader, writer))
        self._clients.add(client)
        client.add_done_callback(self._clients.discard)
        client.add_done_callback(lambda _: writer.close())

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            host, port = await _handshake(reader, writer)
            far_reader, far_writer = await self._connect(host, port)
        except (AddressRefused, OSError, EOFError, ValueError):
            writer.write(_REFUSED)
            return
        try:
            writer.write(_CONNECTED)
            await asyncio.gather(self._relay(reader, far_writer), self._relay(far_reader, writer))
        finally:
            far_writer.close()

    async def _connect(self, host: str, port: int) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
        if self._bytes_left <= 0:
            raise ConnectionRefusedError("no bytes left")
        try:
            connection = await asyncio.to_thread(self._guard.connect, host, port, CONNECT_SECONDS)
        except AddressRefused:
            self.refused.add(host)
            raise
        return await asyncio.open_connection(sock=connection)

    async def _relay(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(OSError):
            while self._bytes_left > 0 and (chunk := await reader.read(1 << 16)):
                self._bytes_left -= len(chunk)
                writer.write(chunk)
                await writer.drain()
        writer.close()


async def _handshake(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> tuple[str, int]:
    """Do the SOCKS5 handshake (RFC 1928), and return the requested host and port. Only TCP is supported."""
    _, method_count = await reader.readexactly(2)
    await reader.readexactly(method_count)
    writer.write(_NO_AUTHENTICATION)
    request = await reader.readexactly(4)
    if not request.startswith(_CONNECT) or request[3] not in (_NAME, *_ADDRESS_LENGTHS):
        raise ValueError("not a request to connect")
    if request[3] == _NAME:
        host = (await reader.readexactly((await reader.readexactly(1))[0])).decode("ascii")
    else:
        host = str(ip_address(await reader.readexactly(_ADDRESS_LENGTHS[request[3]])))
    return host, int.from_bytes(await reader.readexactly(2))
