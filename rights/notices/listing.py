"""What a notice may name: the works, pages and files of a case that are confirmed, infringing and still up."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from urllib.parse import quote

from sqlalchemy import func, select

from backends.connections import Backends
from backends.database.schema import copies, findings
from backends.database.statements import batches
from backends.errors import NotFound
from rights.accounts.owners import Owners
from rights.cases.model import Case
from rights.cases.store import Cases
from rights.catalog.works import Work
from rights.evidence.store import WARC, EvidenceStore
from rights.evidence.warc import read_warc
from rights.findings.model import Copy, Finding
from rights.findings.snapshots import FindingsSnapshot
from rights.licenses.store import Licenses
from rights.rules.domains import covers
from rights.rules.verdicts import missing_credit

# The other sizes in which a page offers a copy. Reading a page's markup is for a layer above this one.
OtherSizes = Callable[[Finding, Copy], Sequence[str]]
MAX_FILE_URL_LENGTH = 2000


@dataclass(frozen=True)
class ListedUse:
    """One work on one page, or in a file that is still served after its page has dropped it."""

    address: Finding
    url: str  # Of the page, or of the dropped file.
    files: tuple[str, ...]
    is_dropped: bool = False
    is_embedded: bool = False  # The page shows a file that the owner or a licensee serves. That file is not named.

    @property
    def is_supplied(self) -> bool:
        return self.address.provenance == "supplied"

    @property
    def breach(self) -> str:
        """The condition that the use breaks, if a license bears on it."""
        found = re.search(
            r"License .*?(?=\. The (?:caption names|page embeds) |\. Judged as of |$)", self.address.reason
        )
        return found[0] if found else ""

    @property
    def missing_credit(self) -> str:
        return missing_credit(self.address.reason)


@dataclass(frozen=True)
class NoticeListing:
    """The uses that a case's notice may name."""

    uses: list[ListedUse] = field(default_factory=list)
    works: dict[str, Work] = field(default_factory=dict)
    originals: dict[str, str] = field(default_factory=dict)  # By work id, a page of the owner's own that shows it.

    @property
    def pages(self) -> list[str]:
        """The URLs of the pages, and of the files that no page shows any more."""
        return list(dict.fromkeys(use.url for use in self.uses))

    @property
    def files(self) -> list[str]:
        return list(dict.fromkeys(url for use in self.uses for url in use.files))

    def only(self, is_wanted: Callable[[ListedUse], object]) -> "NoticeListing":
        uses = list(filter(is_wanted, self.uses))
        return replace(self, uses=uses, works={use.address.work_id: self.works[use.address.work_id] for use in uses})


def read_listing(backends: Backends, case: Case, now: float, other_sizes: OtherSizes | None = None) -> NoticeListing:
    """Return the uses that a case's notice may name.

    Each use is judged afresh, so a license counts even before the stored verdicts have caught up with it.
    """
    uses, works = list[ListedUse](), dict[str, Work]()
    stored = Cases(backends).findings(case.id, ["infringing", "gone"])
    candidates = (each.id for each in stored if each.state != "resolved" and (each.is_present or each.still_served))
    for finding_ids in batches(candidates, 200):
        if not (revision := FindingsSnapshot.of_findings(backends, case.owner_id, finding_ids, now)):
            break
        for finding in (revision.judged(each.finding) for each in revision.stored.values()):
            for use in (*_shown_uses(revision, finding, other_sizes), *_dropped_files(revision, finding)):
                works[finding.work_id] = revision.works[finding.work_id]
                uses.append(use)
    uses.sort(key=lambda use: (works[use.address.work_id].title, use.address.work_id, use.url))
    listing = NoticeListing(list(_without_allowed_files(backends, case, uses)), works, _originals(backends, works))
    shown = set(listing.files)
    return listing.only(lambda use: not (use.is_dropped and use.url in shown))


def as_printed(url: str) -> str:
    """Return the URL without spaces and control characters, by which it could add words to a letter."""
    return "".join(quote(each) if each in ' <>"' or not each.isprintable() else each for each in url)


def _infringes(address: Finding) -> bool:
    return address.provenance != "archive" and address.verdict == "infringing" and address.copies[0].is_certain


def _shown_uses(revision: FindingsSnapshot, finding: Finding, other_sizes: OtherSizes | None) -> Iterator[ListedUse]:
    """Yield the finding's uses that are still shown.

    A placeholder is likely a removal, but a page that blocks Copyhound may show the copy to everybody else.
    """
    for address in finding.each_address:
        if _infringes(address) and address.is_present and address.availability != "placeholder":
            files = [
                url
                for copy in _infringing_copies(revision, address)
                if _is_on_the_web(copy.image_url) and not _has_placeholder(address, copy)
                for url in (copy.image_url, *(other_sizes(address, copy) if other_sizes else ()))
            ]
            yield ListedUse(address, as_printed(address.page_url), tuple(dict.fromkeys(files)))


def _has_placeholder(address: Finding, copy: Copy) -> bool:
    return bool((check := address.check_of(copy.image_url)) and check.result == "placeholder")


def _dropped_files(revision: FindingsSnapshot, finding: Finding) -> Iterator[ListedUse]:
    for url in filter(_is_on_the_web, (check.url for check in finding.still_served)):
        address = next(each for each in finding.each_address if each.check_of(url))
        if _infringes(address) and _was_infringing(revision, address, url):
            yield ListedUse(address, as_printed(url), (url,), is_dropped=True)


def _was_infringing(revision: FindingsSnapshot, address: Finding, url: str) -> bool:
    if any(copy.image_url == url for copy in address.copies):
        return any(copy.image_url == url for copy in _infringing_copies(revision, address))
    # The page has kept another copy, so only this one's capture tells how sure its match was.
    capture = next((each for each in reversed(address.evidence) if each.image_url == url), None)
    if capture and not address.license_id:
        with suppress(NotFound):
            details = read_warc(EvidenceStore(revision.backends.blobs).read(address, WARC, capture.id)).details
            return details.get("confidence") == "confirmed"
    return False


def _infringing_copies(revision: FindingsSnapshot, address: Finding) -> Iterator[Copy]:
    """Yield the address's copies that infringe.

    A page may have one copy that breaks a license and another that keeps to it.
    """
    yield address.copies[0]
    for copy in address.copies[1:]:
        if copy.is_certain and revision.judged(address.having(copies=[copy])).verdict == "infringing":
            yield copy


def _is_on_the_web(url: str) -> bool:
    return url.startswith(("http://", "https://")) and "#supplied=" not in url and len(url) <= MAX_FILE_URL_LENGTH


def _without_allowed_files(backends: Backends, case: Case, uses: list[ListedUse]) -> Iterator[ListedUse]:
    """Leave out files that the owner or a licensee serves, since removing them would take down an allowed use."""
    urls = {url for use in uses for url in use.files}
    own_sites = Owners(backends).get(case.owner_id).domains
    licenses = Licenses(backends).for_uses(case.owner_id, [("", url) for url in urls])
    in_allowed_uses = _files_of_allowed_uses(backends, {use.address.work_id for use in uses})

    def is_allowed(url: str, page_url: str) -> bool:
        if url in in_allowed_uses or any(covers(site, url) for site in own_sites):
            return True
        return any(each.sites and each.covers_page(url) and not each.covers_page(page_url) for each in licenses)

    for use in uses:
        is_embedded = any(is_allowed(url, use.address.page_url) for url in use.files)
        files = () if is_embedded else tuple(url for url in map(as_printed, use.files) if url != use.url)
        if not (is_embedded and use.is_dropped):
            yield replace(use, files=files, is_embedded=is_embedded)


def _files_of_allowed_uses(backends: Backends, work_ids: Iterable[str]) -> set[str]:
    is_allowed = findings.c.verdict.in_(["licensed", "own_site"]) & findings.c.present
    query = select(copies.c.image_url).join_from(findings, copies).where(is_allowed).distinct()
    with backends.database.read() as connection:
        return {
            url for ids in batches(work_ids) for url in connection.scalars(query.where(findings.c.work_id.in_(ids)))
        }


def _originals(backends: Backends, work_ids: Iterable[str]) -> dict[str, str]:
    is_own = (findings.c.verdict == "own_site") & findings.c.present & findings.c.is_certain
    query = select(findings.c.work_id, func.min(findings.c.page_url)).where(is_own).group_by(findings.c.work_id)
    with backends.database.read() as connection:
        rows = (
            row for ids in batches(work_ids) for row in connection.execute(query.where(findings.c.work_id.in_(ids)))
        )
        return {work_id: as_printed(url) for work_id, url in rows}
