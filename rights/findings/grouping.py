"""Groups addresses into uses, and summarises each use as one finding. Pure.

An address is a `Finding` for one page. A finding with one address is that address, and one with several lists them.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

from rights.findings.model import Finding, LinkState
from rights.rules.addresses import page_identity
from rights.rules.verdicts import SEVERITY

MAX_ADDRESSES = 2000
# A site takes a picture down page by page, and a revisit reads those pages in any order.
_TAKEDOWN_SECONDS = 86_400
InOneScope = Callable[[Finding, str], bool]  # Whether an address and a URL are in the scope of one license, or of none.


def summarise_addresses(finding: Finding, addresses: Sequence[Finding]) -> Finding:
    """Return one finding that summarises these judged addresses, with the id and review state of `finding`."""
    shared = {name: getattr(finding, name) for name in ("id", "state", "history", "is_announced")}
    if len(addresses) == 1:
        return addresses[0].having(**shared)
    ordered = sorted(addresses, key=lambda address: (address.first_seen, address.page_url))
    main = max(ordered, key=_verdict_priority)
    alike = [one for one in ordered if one.provenance == main.provenance]
    captures = [each.model_copy(update={"page_url": one.page_url}) for one in ordered for each in one.evidence]
    return main.having(
        **shared,
        addresses=[one.having(id=finding.id, state="new", history=[]) for one in ordered],
        first_seen=ordered[0].first_seen,
        last_seen=max(one.last_seen for one in alike),
        removed_at=None if main.is_present else max(one.removed_at or 0 for one in alike),
        found_by=ordered[0].found_by,
        valid_until=min((one.valid_until for one in ordered if one.valid_until), default=None),
        awaited_crawl=next((one.awaited_crawl for one in ordered if one.awaited_crawl), None),
        evidence=sorted(captures, key=lambda each: each.captured_at),
    )


def change_addresses(finding: Finding, change: Callable[[Finding], Finding], page_url: str | None = None) -> Finding:
    """Return the finding with a change made to one of its addresses, or to each."""
    chosen = finding.at(page_url) if page_url is not None else None
    addresses = [change(one) if page_url is None or one is chosen else one for one in finding.each_address]
    return summarise_addresses(finding, addresses)


def _verdict_priority(address: Finding) -> tuple[bool, bool, bool, bool, int, bool, bool, int]:
    """Return a sort key that is highest for the address whose verdict applies to the whole use.

    Confirmed matches count before possible ones, and then the most serious verdict. Among equals, the page that the
    others link to wins.
    """
    copy = address.copies[0]
    presence = not copy.context.rejection_id, address.is_present, address.provenance == "live"
    standing = *presence, copy.is_certain, SEVERITY.index(address.verdict)
    return *standing, not address.teaser_links, not address.links.canonical, -len(address.page_url)


def group_by_use(addresses: Sequence[Finding], in_one_scope: InOneScope) -> list[list[Finding]]:
    """Group addresses by use, updating the state of each one's link."""
    addresses = sorted(addresses, key=lambda address: (address.first_seen, address.page_url, address.work_id))
    uses, pages = _DisjointSets(len(addresses)), defaultdict[tuple[str, str], list[int]](list)

    def join_alike(number: int, name: str) -> None:
        address = addresses[number]
        alike = pages[address.work_id, name]
        if (other := next((n for n in alike if in_one_scope(address, addresses[n].page_url)), None)) is not None:
            uses.join(number, other)
        alike.append(number)

    for number, address in enumerate(addresses):
        join_alike(number, page_identity(address.page_url))
        if address.links.content_key:
            join_alike(number, address.links.content_key)
    page_of = [uses.find(number) for number in range(len(addresses))]
    # A page joins one use at most, or a listing of two articles would make them one.
    leads_on: set[int] = set()
    for number, address in enumerate(addresses):
        if not address.targets:
            continue
        reachable = [url for url in address.targets if in_one_scope(address, url)]
        known = [n for url in reachable for n in pages[address.work_id, page_identity(url)]]
        known = [n for n in known if in_one_scope(address, addresses[n].page_url)]
        # An old capture of the target says nothing about where a live link leads.
        known = [n for n in known if addresses[n].provenance != "archive" or address.provenance == "archive"]
        state: LinkState = address.links.state
        if showing := [n for n in known if _showed_the_work(addresses[n], address)]:
            state = "followed"
            if page_of[number] not in leads_on and page_of[showing[0]] != page_of[number]:
                leads_on.add(page_of[number])
                uses.join(number, showing[0])
        elif known:
            state = "refuted"
        elif state == "followed" or (state == "pending" and not reachable):
            state = "unchecked"
        elif state == "pending" and page_of[number] not in leads_on:
            leads_on.add(page_of[number])
            join_alike(number, f"awaiting {page_identity(reachable[0])}")
        awaited = address.awaited_crawl if reachable and not known else None
        addresses[number] = address.having(links=address.links.having(state=state), awaited_crawl=awaited)
    return [[addresses[number] for number in members] for members in uses]


def _showed_the_work(target: Finding, source: Finding) -> bool:
    return target.gone_since is None or source.last_seen <= target.gone_since + _TAKEDOWN_SECONDS


class _DisjointSets:
    """Disjoint sets of the numbers below `count`. None grows past `MAX_ADDRESSES`."""

    def __init__(self, count: int) -> None:
        self._members = [[number] for number in range(count)]

    def find(self, number: int) -> int:
        return self._members[number][0]

    def join(self, one: int, other: int) -> None:
        smaller, larger = sorted((self._members[one], self._members[other]), key=len)
        if smaller is not larger and len(smaller) + len(larger) <= MAX_ADDRESSES:
            larger += smaller
            for number in smaller:
                self._members[number] = larger

    def __iter__(self) -> Iterator[list[int]]:
        return (sorted(members) for number, members in enumerate(self._members) if members[0] == number)
