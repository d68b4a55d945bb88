"""Decides which addresses Copyhound may connect to, for the crawler, downloader, browser and webhooks alike."""

import socket
from collections.abc import Callable, Iterable, Sequence
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network

from backends.errors import InputRefused

Resolver = Callable[[str, int], Sequence[str]]
_NAT64 = ip_network("64:ff9b::/96")
_GLOBAL_UNICAST = ip_network("2000::/3")
_PROTOCOL_ASSIGNMENTS = ip_network("192.0.0.0/24")  # Older Pythons call most of it global.


class AddressRefused(InputRefused):
    """The host resolves only to addresses that are neither public nor explicitly allowed."""


def system_resolver(host: str, port: int) -> list[str]:
    if host.lower().endswith(".localhost"):  # Loopback by RFC 6761, as in browsers; not every system knows.
        return ["127.0.0.1"]
    return list(dict.fromkeys(str(found[4][0]) for found in socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)))


class AddressGuard:
    """Prevents server-side request forgery by connecting only to public addresses and the `allowed` networks."""

    def __init__(self, allowed: Iterable[IPv4Network | IPv6Network] = (), resolver: Resolver = system_resolver) -> None:
        self._allowed = tuple(allowed)
        self._resolver = resolver

    def permits(self, address: str) -> bool:
        ip = _innermost(ip_address(address.partition("%")[0]))
        if any(ip in network for network in self._allowed):
            return True
        if isinstance(ip, IPv6Address):
            return ip in _GLOBAL_UNICAST and ip.is_global and not ip.teredo
        return ip.is_global and not ip.is_multicast and ip not in _PROTOCOL_ASSIGNMENTS

    def resolve(self, host: str, port: int) -> list[str]:
        """Return the host's permitted addresses. Connect to one of these, and never look the name up again.

        Raises `AddressRefused` when there is none, and `socket.gaierror` when the name is unknown.
        """
        try:
            addresses = self._resolver(host.strip("[]"), port)
        except UnicodeError as error:
            raise socket.gaierror(socket.EAI_NONAME, "not a host name") from error
        if permitted := [address for address in addresses if self.permits(address)]:
            return permitted
        raise AddressRefused(
            f"{host} is not a public address ({', '.join(addresses)}). "
            "To fetch from it, list its range in COPYHOUND_ALLOW_NETWORKS."
        )

    def connect(self, host: str, port: int, seconds: float) -> socket.socket:
        """Connect to the first permitted address that accepts, with a total timeout of `seconds`."""
        *others, last = self.resolve(host, port)[:4]
        for address in others:
            try:
                return socket.create_connection((address, port), seconds / (len(others) + 1))
            except OSError:
                continue
        return socket.create_connection((last, port), seconds / (len(others) + 1))


def _innermost(ip: IPv4Address | IPv6Address) -> IPv4Address | IPv6Address:
    """Return the IPv4 address that is embedded in an IPv6 address, or else the address unchanged."""
    if isinstance(ip, IPv4Address):
        return ip
    if ip in _NAT64:
        return IPv4Address(int(ip) & 0xFFFFFFFF)
    return ip.ipv4_mapped or ip.sixtofour or ip
