"""Finds the stored findings that may belong to one use with an address.

A finding's keys are `at:` each page that it is on, `to:` each page that it leads to, `awaits:` each such page that is
yet to be read, `twin:` each file that its copies may show instead, and `host:` each host of its further addresses.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

from sqlalchemy import Connection, bindparam, select, union

from backends.database.derived import page_key, reversed_host
from backends.database.schema import finding_keys, findings
from backends.database.statements import batches
from backends.redis_store.keys import digest
from rights.findings.model import Finding
from rights.rules.addresses import page_identity, without_ignorable_parts
from rights.rules.domains import host_of

_COLUMNS = (findings.c.id, findings.c.work_id)
_RELATED_FINDINGS = union(
    select(*_COLUMNS)
    .join_from(finding_keys, findings)
    .where(finding_keys.c.key.in_(bindparam("keys", expanding=True))),
    select(*_COLUMNS).where(findings.c.page_key.in_(bindparam("pages", expanding=True))),
)


def keys_of(finding: Finding | None) -> set[str]:
    """Return the lookup keys of a finding, as described at the top of this module."""
    keys = set()
    for address in finding.each_address if finding else ():
        keys |= _page_keys("at", address, [address.page_url]) | _page_keys("to", address, address.targets)
        keys |= _page_keys("awaits", address, address.targets if address.links.state == "pending" else ())
        keys |= {f"twin:{file_id}" for copy in address.copies for file_id in copy.context.twins}
        keys |= _content_keys(address)
        if finding and host_of(address.page_url) != host_of(finding.page_url):
            keys.add(f"host:{reversed_host(host_of(address.page_url))}")
    return keys


@dataclass
class RelatedFindingsQuery:
    """A lookup of related findings. It is run again at commit, to notice any that another writer has added."""

    file_ids: set[str] = field(default_factory=set)
    keys: set[str] = field(default_factory=set)
    page_keys: set[str] = field(default_factory=set)  # For findings of earlier releases, which have no keys.

    def include(self, address: Finding) -> None:
        """Extend the lookup to the findings that may share a use with this address."""
        urls = [address.page_url, *address.targets]
        self.keys |= _page_keys("at", address, urls) | _page_keys("to", address, urls[:1]) | _content_keys(address)
        self.keys |= _page_keys("awaits", address, address.targets if address.links.state == "pending" else ())
        self.page_keys |= {page_key(each) for url in urls for each in (url, without_ignorable_parts(url))}

    def run(self, connection: Connection) -> set[str]:
        """Return the ids of the stored findings that match."""
        keys, pages = list(batches(self.keys)), list(batches(self.page_keys))
        found = set()
        while keys or pages:
            wanted = {"keys": keys.pop() if keys else [], "pages": pages.pop() if pages else []}
            found |= {row.id for row in connection.execute(_RELATED_FINDINGS, wanted) if row.work_id in self.file_ids}
        return found


def _page_keys(kind: str, address: Finding, urls: Iterable[str]) -> set[str]:
    return {f"{kind}:{digest(address.owner_id, page_identity(url))}" for url in urls}


def _content_keys(address: Finding) -> set[str]:
    return {f"at:{digest(address.owner_id, address.links.content_key)}"} if address.links.content_key else set()
