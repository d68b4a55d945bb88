"""Which work each copy counts for, when works have several files and near twins. Pure."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from rights.catalog.works import Work
from rights.findings.model import Copy, Finding
from rights.rules.addresses import page_identity


class SourcedAddress(NamedTuple):
    """An address, with the ids of the stored findings that it came from."""

    address: Finding
    origins: frozenset[str]


def by_work(given: Iterable[SourcedAddress], works: Mapping[str, Work]) -> list[SourcedAddress]:
    """Return one address for each work and page, with every copy under the work that its file now belongs to."""
    pieces = defaultdict(list)
    for address, origins in given:
        for piece in _split(address, works):
            pieces[piece.work_id, piece.page_url].append(SourcedAddress(piece, origins))
    return [
        SourcedAddress(_joined([one.address for one in alike]), frozenset().union(*(one.origins for one in alike)))
        for alike in pieces.values()
    ]


def resolve_twin_ties(given: Sequence[SourcedAddress], works: Mapping[str, Work]) -> list[SourcedAddress]:
    """Assign each copy that fits several near twins equally to the twin that its page, or a linked page, shows."""

    def candidates(address: Finding, copy: Copy) -> dict[str, str]:
        files = (*copy.context.twins, address.file_of(copy))
        return {works[file_id].id: file_id for file_id in files if file_id in works}

    # For each page and work: the fewest frames that a copy of it there might be.
    doubt_at, doubt_towards = defaultdict[str, dict[str, int]](dict), defaultdict[str, dict[str, int]](dict)
    for address, _ in given:
        doubt = min(len(candidates(address, copy)) for copy in address.copies)
        pages = [doubt_at[page_identity(address.page_url)], *(doubt_towards[page_identity(u)] for u in address.targets)]
        for page in pages if address.is_present else ():
            page[address.work_id] = min(doubt, page.get(address.work_id, doubt))

    def settled(address: Finding, copy: Copy) -> Copy:
        files, own = candidates(address, copy), page_identity(address.page_url)
        if len(files) < 2 or not copy.context.is_compared:
            return copy
        near = [doubt_at[own], doubt_towards[own], *(doubt_at[page_identity(url)] for url in address.targets)]
        options = [(doubt, work_id) for page in near for work_id, doubt in page.items() if work_id in files]
        _, best = min(options, default=(0, address.work_id))
        return copy if best == address.work_id else reassign_copy(copy, files[best], address.file_of(copy))

    moved = (
        SourcedAddress(address.having(copies=[settled(address, copy) for copy in address.copies]), origins)
        for address, origins in given
    )
    return by_work(moved, works)


def reassign_copy(copy: Copy, file_id: str, former_file_id: str) -> Copy:
    """Return a tied copy reassigned to another of the files that it fits."""
    twins = sorted({*copy.context.twins, former_file_id} - {file_id})
    return copy.having(context=copy.context.having(file_id=file_id, twins=twins))


def _split(address: Finding, works: Mapping[str, Work]) -> list[Finding]:
    copies = defaultdict(list)
    for copy in address.copies:
        file_id = address.file_of(copy)
        work_id = (works.get(file_id) or works[address.work_id]).id
        is_moving = work_id != address.work_id
        copies[work_id].append(copy.having(context=copy.context.having(file_id=file_id)) if is_moving else copy)
    # A capture goes with the copy that it shows. That of a copy which has left the page goes with the first.
    homes = {copy.media_sha256: work_id for work_id, some in copies.items() for copy in some}
    homes |= {copy.evidence_id: work_id for work_id, some in copies.items() for copy in some}
    captures = defaultdict(list)
    for capture in address.evidence:
        captures[homes.get(capture.id) or homes.get(capture.media_sha256) or next(iter(copies))].append(capture)
    return [address.having(work_id=each, copies=some, evidence=captures[each]) for each, some in copies.items()]


def _joined(alike: Sequence[Finding]) -> Finding:
    """Merge several addresses of the same work and page into one."""
    if len(alike) == 1:
        return alike[0]
    latest = max(alike, key=lambda address: (address.is_present, address.provenance == "live", address.last_seen))
    offered = [(one.file_of(copy), copy) for one in alike if one.standing == latest.standing for copy in one.copies]
    offered.sort(key=lambda pair: (not pair[1].evidence_id, not pair[1].is_certain, -pair[1].match.get("score", 0)))
    copies: dict[str, Copy] = {}
    for file_id, copy in offered:
        kept = copies.setdefault(copy.image_url, copy)
        twins = sorted({*kept.context.twins, *copy.context.twins, file_id} - {latest.file_of(kept)})
        copies[copy.image_url] = kept.having(
            confirmed_by_person=kept.confirmed_by_person or copy.confirmed_by_person,
            context=kept.context.having(twins=twins),
        )
    return latest.having(
        copies=list(copies.values()),
        evidence=sorted((each for one in alike for each in one.evidence), key=lambda each: each.captured_at),
        first_seen=min(one.first_seen for one in alike),
        is_announced=any(one.is_announced for one in alike),
    )
