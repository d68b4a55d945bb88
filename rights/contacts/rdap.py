"""Asks the registries, by RDAP (RFC 9082, 9083 and 9224), who answers for a domain or an IP address."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from ipaddress import ip_address, ip_network
from typing import Any, cast

from backends.clock import DAY
from backends.connections import Backends
from backends.errors import Unavailable
from backends.redis_store.keys import digest, key
from backends.web.client import FetchFailed
from backends.web.rate_limits import retry_after
from rights.contacts.addresses import usable_address
from rights.rules.domains import host_of
from rights.texts import one_line

IANA_BOOTSTRAP_URL = "https://data.iana.org/rdap"
TIMEOUT_SECONDS = 10
MAX_BYTES = 2 << 20
_ANSWER_CACHE_SECONDS = 3600
_DEFAULT_PAUSE_SECONDS = 60
_MAX_ENTITY_DEPTH = 6
_WITHHELD = re.compile(r"redacted|withheld|not disclosed|data protected|privacy|^n/?a$|please query", re.IGNORECASE)

Json = dict[str, Any]


class RdapFailed(Unavailable):
    """No usable answer came, so nothing is known about the contacts."""


@dataclass(frozen=True)
class RdapRecord:
    """Who has a domain or a network, and where they take complaints."""

    url: str  # The record that it was read from.
    name: str  # The registrar, or the network's holder.
    network_name: str = ""
    emails: tuple[str, ...] = ()
    phone: str = ""
    is_redacted: bool = False


class Rdap:
    """An RDAP client that caches its answers."""

    def __init__(self, backends: Backends) -> None:
        self._backends = backends

    def domain(self, name: str) -> RdapRecord:
        """Look up a domain.

        Follows the registry's referral to the registrar, if the registry itself gives no abuse address.
        """
        bases = {
            suffix: urls
            for suffixes, urls in self._services("dns")
            for suffix in map(str.lower, suffixes)
            if f".{name}".endswith(f".{suffix}")
        }
        if not bases:
            raise RdapFailed(f"The registry of .{name.rpartition('.')[2]} has no RDAP service. Try its WHOIS page.")
        url, record = self._ask(bases[max(bases, key=len)], f"domain/{name}")
        found = registration_in(record, url, "registrar")
        if found.emails or not (referral := _referral(record, url)):
            return found
        referred = registration_in(self._get(referral), referral, "registrar")
        return referred if referred.emails or not found.name else found

    def network(self, address: str) -> RdapRecord:
        ip, bases = ip_address(address), dict[int, list[str]]()
        for ranges, urls in self._services(f"ipv{ip.version}"):
            for text in ranges:
                with suppress(ValueError):
                    if ip in (network := ip_network(text, strict=False)):
                        bases[network.prefixlen] = urls
        if not bases:
            raise RdapFailed(f"No registry answers for the address {address}.")
        url, record = self._ask(bases[max(bases)], f"ip/{address}")
        return registration_in(record, url, "registrant")

    def _services(self, registry: str) -> list[tuple[list[str], list[str]]]:
        url = f"{(self._backends.settings.rdap_url or IANA_BOOTSTRAP_URL).rstrip('/')}/{registry}.json"
        services = _items(self._get(url, "services", round(DAY)).get("services"), list)
        return [(_items(service[0], str), _items(service[1], str)) for service in services if len(service) == 2]

    def _ask(self, bases: list[str], path: str) -> tuple[str, Json]:
        """Query a registry's servers, trying the HTTPS ones first."""
        failure = RdapFailed("The list of registries names no server for it.")
        for base in sorted(bases, key=lambda base: not base.startswith("https:"))[:2]:
            url = f"{base.rstrip('/')}/{path}"
            try:
                return url, self._get(url)
            except RdapFailed as error:
                failure = error
        raise failure

    def _get(self, url: str, expected: str = "objectClassName", cache_seconds: int = _ANSWER_CACHE_SECONDS) -> Json:
        redis, server = self._backends.redis, host_of(url)
        cache_key, pause_key = key(f"rdap:{digest(url)}"), key(f"rdap:{digest(*url.split('/')[:3])}", "paused")
        if cached := redis.get(cache_key):
            return cast(Json, json.loads(cached))
        if (pause := redis.ttl(pause_key)) > 0:
            raise RdapFailed(f"{server} limits how often it is asked. Try again in {pause} seconds.")
        headers = {"Accept": "application/rdap+json, application/json"}
        try:
            answer = self._backends.http.request(url, headers=headers, max_bytes=MAX_BYTES, seconds=TIMEOUT_SECONDS)
        except FetchFailed as failure:
            raise RdapFailed(f"{server} could not be asked: {failure.detail}") from failure
        if answer.status == 429:
            pause = round(min(retry_after(answer.header("Retry-After")) or _DEFAULT_PAUSE_SECONDS, 3600)) or 1
            redis.set(pause_key, 1, ex=pause)
            raise RdapFailed(f"{server} limits how often it is asked. Try again in {pause} seconds.")
        if answer.status == 404 and expected == "objectClassName":
            raise RdapFailed(f"{server} has no record of it (HTTP 404).")
        if answer.status != 200:
            raise RdapFailed(f"{server} answered HTTP {answer.status}.")
        with suppress(ValueError, RecursionError):
            record = json.loads(answer.body.decode("utf-8-sig", "replace"))
            if isinstance(record, dict) and record.keys() & {expected, "entities"} and "errorCode" not in record:
                redis.set(cache_key, json.dumps(record), ex=cache_seconds)
                return record
        raise RdapFailed(f"The answer of {server} is not RDAP.")


def registration_in(record: Json, url: str, holder_role: str) -> RdapRecord:
    """Reads the abuse contact and the name of the entity with `holder_role`, however deep they are nested."""
    entities = list(_entities(record))
    holders = [entity for entity in entities if holder_role in _roles(entity)]
    # RIPE lists a network's maintainers as registrants too, under handles in place of names.
    holders.sort(key=lambda entity: "org" not in _values(entity, "kind"))
    # A domain's record can also have the abuse contacts of the registry or of a reseller.
    desks = [each for entity in holders for each in (entity, *_entities(entity))] if holder_role == "registrar" else []
    desks = [entity for entity in desks if "abuse" in _roles(entity)] or [
        entity for entity in entities if "abuse" in _roles(entity)
    ]
    written = [text for entity in desks for text in _values(entity, "email")]
    emails = dict.fromkeys(usable_address(text) for text in written if not re.match("redacted|withheld", text, re.I))
    phones = (text.removeprefix("tel:") for entity in desks for text in _values(entity, "tel"))
    names = (text for entity in holders for name in ("fn", "org") for text in _values(entity, name))
    redactions = json.dumps(record.get("redacted", "")).lower()
    return RdapRecord(
        url=url,
        name=next((name for name in names if not _WITHHELD.search(name)), ""),
        network_name=one_line(str(record.get("name") or ""), 100),
        emails=tuple(filter(None, emails))[:3],
        phone=next((phone for phone in phones if not _WITHHELD.search(phone)), ""),
        is_redacted="abuse" in redactions or any(map(_WITHHELD.search, written)),
    )


def _items(value: object, kind: type) -> list[Any]:
    """Return the items of type `kind` in a list, ignoring anything else, since servers bend the format."""
    return [item for item in value if isinstance(item, kind)] if isinstance(value, list) else []


def _entities(parent: Json, depth: int = 0) -> Iterator[Json]:
    for entity in _items(parent.get("entities"), dict) if depth < _MAX_ENTITY_DEPTH else ():
        yield entity
        yield from _entities(entity, depth + 1)


def _roles(entity: Json) -> list[str]:
    roles = entity.get("roles")
    return [role.lower() for role in _items([roles] if isinstance(roles, str) else roles, str)]


def _values(entity: Json, name: str) -> list[str]:
    """Return the texts of a jCard property, which is [name, parameters, type, value]. Preferred ones come first."""
    properties = [each for card in _items(entity.get("vcardArray"), list) for each in _items(card, list)]
    named = [each for each in properties if len(each) > 3 and str(each[0]).lower() == name and isinstance(each[3], str)]
    named.sort(key=lambda each: not (isinstance(each[1], dict) and "pref" in each[1]))
    return [text for each in named if (text := one_line(each[3], 200))]


def _referral(record: Json, own_url: str) -> str:
    for link in _items(record.get("links"), dict):
        href = str(link.get("href", ""))
        is_rdap = "rdap+json" in str(link.get("type", "")) or "/domain/" in href
        if link.get("rel") == "related" and is_rdap and href.lower() != own_url.lower():
            return href
    return ""
