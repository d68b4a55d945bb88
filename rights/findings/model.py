"""The models of an observation, which a worker reports, and of the finding that is stored for it."""

from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict

from backends.clock import iso
from backends.web.captures import Capture
from rights.evidence.model import Evidence
from rights.rules.credits import agency_in
from rights.rules.page_texts import PageText
from rights.rules.verdicts import Verdict
from rights.storage.ids import owner_of, record_id
from rights.texts import encodable

Confidence = Literal["confirmed", "possible"]
Basis = Literal["pixels", "hash"]
State = Literal["new", "confirmed", "dismissed", "notice_sent", "resolved"]
# Where a page was read: on the web, in a file that the owner supplied, or in a web archive. Strongest first.
Provenance = Literal["live", "supplied", "archive"]
# What is known of the page that an address leads to. "pending": its crawl may yet read it. "followed": it shows the
# work. "refuted": it does not. "unchecked": it was not read. Empty for an address that is judged by itself meanwhile.
LinkState = Literal["", "pending", "followed", "refuted", "unchecked"]
# What a URL answered. "blocked": HTTP 403 or 451. "placeholder": something else stands in the copy's place. The others
# are for a file that its page has dropped: it is still "served", it is "gone", or no answer could tell.
CheckResult = Literal["blocked", "placeholder", "served", "gone", "unknown"]
# How a use stands. "file_served": gone from its pages, but not from its server. "unknown": not read on the live web.
Availability = Literal["up", "blocked", "placeholder", "file_served", "gone", "unknown"]


@dataclass(frozen=True, kw_only=True)
class Observation:
    """One work, matched in one picture or video of one page, on one visit."""

    work_id: str
    page_url: str
    image_url: str
    confidence: Confidence
    match: dict[str, Any]
    seen_at: float
    media: Capture
    copy_preview: bytes = field(repr=False)
    aligned_preview: bytes | None = field(default=None, repr=False)
    work_frame: bytes | None = field(default=None, repr=False)  # For a video: its frame that the copy shows.
    page: Capture | None = None
    screenshot: bytes | None = field(default=None, repr=False)
    crawl_id: str = ""
    page_title: str = ""
    page_text: str = field(default="", repr=False)
    alt: str = ""
    caption: str = ""
    credit: str = ""
    width: int | None = None
    height: int | None = None
    metadata_stripped: bool | None = None
    # With `page_text`, these are the fields of a `PageText`.
    possibly_shown_text: str = field(default="", repr=False)
    page_text_gap: str = ""
    comment_text: str = field(default="", repr=False)
    caption_text: str = field(default="", repr=False)
    canonical_url: str = ""
    found_by: str = ""  # Empty: it follows from the crawl.
    # These four are as in `CopyContext`. `work_id` may name any file of a work.
    twins: tuple[str, ...] = ()
    link: str | None = None
    offered_width: int | None = None
    offered_scale: float = 1
    outfitted: tuple[str, ...] = ()  # The ids of files that were matched in the same place, but fit worse.
    provenance: Provenance = "live"

    @cached_property
    def text(self) -> str:
        """The serialized `PageText`, kept for judging again. Empty only if nothing was learned of the page's words."""
        # A web page that has no words shows no credit either.
        shown = self.page_text.strip() or ("(no text)" if self.page and self.page.media_type == "text/html" else "")
        others = self.possibly_shown_text.strip(), self.page_text_gap, self.comment_text, self.caption_text
        return encodable(PageText(shown, *others).serialize())


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True)

    def having(self, **changes: object) -> Self:
        """Return a copy with these fields changed, without validating them."""
        return self.model_copy(update=changes)


class CopyContext(_Record):
    """Which file a copy shows, and how its page presents it."""

    file_id: str = ""  # The version of the work that it fits best. Empty for the work's first file.
    twins: list[str] = []  # The owner's other files that it fits as well.
    is_compared: bool = True  # False if an earlier release reported it for each of the twins, and compared no fits.
    caption: str = ""  # With the credit, if that stands apart.
    link: str | None = None  # The page that it is a teaser for. Empty if it is none, and None if that is not known.
    offered_width: int | None = None  # The largest width that its `srcset` declares.
    offered_scale: float = 1  # How many times as wide as this file the largest size on offer is.
    rejection_id: str = ""  # The owner has said that it is not the work.


class AddressLinks(_Record):
    """What ties an address to other addresses."""

    canonical: str = ""
    content_key: str = ""
    state: LinkState = ""
    redirects: dict[str, str] = {}  # Where the pages that it leads to were found to redirect.

    def destination(self, url: str) -> str:
        return self.redirects.get(url, url)


class Copy(_Record):
    """One picture or video of the page that shows the work."""

    image_url: str
    confidence: Confidence
    match: dict[str, Any]
    media_sha256: str
    crawl_id: str = ""
    confirmed_by_person: bool = False
    width: int | None = None
    height: int | None = None
    label: str = ""  # Its alt text, caption and credit.
    metadata_stripped: bool | None = None
    evidence_id: str = ""
    context: CopyContext = CopyContext()

    @property
    def basis(self) -> Basis:
        return "hash" if self.match.get("basis") == "hash" else "pixels"

    @property
    def has_own_file(self) -> bool:
        """False for a picture that is embedded in its page, or that the owner supplied without an address."""
        return self.image_url.startswith(("http://", "https://")) and "#" not in self.image_url

    @property
    def is_certain(self) -> bool:
        """Whether the matcher or a person has confirmed the match."""
        return self.confidence == "confirmed" or self.confirmed_by_person


class UrlCheck(_Record):
    """The latest answer of an address's page, or of one of its files, on a visit that did not see the copy there."""

    url: str
    result: CheckResult
    since: float  # The first of the visits in a row that had this result.
    checked_at: float
    crawl_id: str = ""
    http_status: int | None = None

    @classmethod
    def of(cls, url: str, result: CheckResult, at: float, crawl_id: str = "", http_status: int | None = None) -> Self:
        return cls(url=url, result=result, since=at, checked_at=at, crawl_id=crawl_id, http_status=http_status)

    def public(self) -> dict[str, Any]:
        return self.model_dump(exclude={"crawl_id"}) | {"since": iso(self.since), "checked_at": iso(self.checked_at)}


class ArchiveDate(_Record):
    """What the Wayback Machine's index said of a copy's file. It dates the file, and not the page that shows it."""

    url: str
    asked_at: float
    archived_at: float | None = None  # The first capture of the same bytes, or else of any file at the address.
    is_same_file: bool = False
    archive_url: str = ""

    def public(self) -> dict[str, Any]:
        archived_at = None if self.archived_at is None else iso(self.archived_at)
        return self.model_dump() | {"asked_at": iso(self.asked_at), "archived_at": archived_at}


class HistoryEntry(_Record):
    """One line of a finding's history. `by` is empty for what Copyhound did by itself."""

    at: float
    text: str
    by: str = ""
    note: str = ""
    undo: dict[str, Any] | None = None  # See `undoing`.

    def public(self) -> dict[str, Any]:
        return self.model_dump(exclude={"undo"}) | {"at": iso(self.at)}


class Finding(_Record):
    """One use of a work. With several addresses, the page fields are those of the address whose verdict applies."""

    id: str
    owner_id: str
    work_id: str
    page_url: str
    site: str
    first_seen: float
    last_seen: float
    # The copy that carries the verdict comes first.
    copies: list[Copy]
    title: str = ""
    owner: str = ""
    page_title: str = ""
    page_text_digest: str = ""
    crawl_id: str = ""
    found_by: str = "crawl"  # What first led to the page: a lead's provider, "look-back" or "crawl".
    verdict: Verdict = "needs_review"
    reason: str = ""
    license_id: str | None = None
    valid_until: date | None = None
    state: State = "new"
    # An archived copy is not known to be up after its capture, so it has that time here. See `gone_since`.
    removed_at: float | None = None
    provenance: Provenance = "live"
    evidence: list[Evidence] = []
    history: list[HistoryEntry] = []
    addresses: list["Finding"] = []  # Empty unless there are several. See `folding`.
    links: AddressLinks = AddressLinks()
    url_checks: list[UrlCheck] = []  # Of this address alone. `obstacles` and `dropped_files` cover the whole use.
    archive_dates: list[ArchiveDate] = []  # Of this address alone, too. See `dated_files`.
    awaited_crawl: str | None = None
    is_announced: bool = True  # False while its first event waits for the page that it leads to.

    @property
    def each_address(self) -> list["Finding"]:
        """The finding's addresses. A finding with only one is its own address."""
        return self.addresses or [self]

    def at(self, page_url: str) -> "Finding | None":
        """Return the address with this URL, which has its own copies, captures and dates."""
        wanted = encodable(page_url)
        return next((address for address in self.each_address if address.page_url == wanted), None)

    def file_of(self, copy: Copy) -> str:
        """Return the id of the work's file that a copy fits best."""
        return copy.context.file_id or self.work_id

    @property
    def file_id(self) -> str:
        """The id of the work's file that the first copy was compared with."""
        return self.file_of(self.copies[0])

    @property
    def teaser_links(self) -> list[str]:
        """The pages that the copies link to. Empty if any copy is not a teaser."""
        links = {copy.context.link for copy in self.copies}
        return [] if "" in links else sorted({self.links.destination(link) for link in links if link})

    @property
    def targets(self) -> list[str]:
        """The teaser links and the canonical URL: the pages whose use this address may be a part of."""
        return [*self.teaser_links, *filter(None, [self.links.destination(self.links.canonical)])]

    @property
    def caption(self) -> str:
        """The first caption that any of the copies has, or ""."""
        return next(filter(None, (copy.context.caption for copy in self.copies)), "")

    @property
    def agency(self) -> str:
        """The picture agency that the caption names, or ""."""
        return agency_in(self.caption, self.owner)

    @property
    def image_url(self) -> str:
        return self.copies[0].image_url

    @property
    def confidence(self) -> Confidence:
        return self.copies[0].confidence

    @property
    def match(self) -> dict[str, Any]:
        return self.copies[0].match

    @property
    def is_present(self) -> bool:
        return self.removed_at is None

    @property
    def is_rejected(self) -> bool:
        """Whether the owner has rejected every copy as not being the work."""
        return all(copy.context.rejection_id for address in self.each_address for copy in address.copies)

    @property
    def gone_since(self) -> float | None:
        """The Unix time at which the copy was found to be removed, or None. Always None for an archived copy."""
        return None if self.provenance == "archive" else self.removed_at

    @property
    def standing(self) -> str:
        """Why the copy is not seen on the live page: "gone", "archive" or "supplied". Empty if it is seen there."""
        return "gone" if self.gone_since is not None else "" if self.provenance == "live" else self.provenance

    def check_of(self, url: str) -> UrlCheck | None:
        return next((check for check in self.url_checks if check.url == url), None)

    @property
    def obstacles(self) -> list[UrlCheck]:
        """The checks of pages and files that still count as up, but are blocked or show a placeholder."""
        return [
            check
            for address in self.each_address
            if not address.standing
            for url in (address.page_url, *(copy.image_url for copy in address.copies))
            if (check := address.check_of(url)) and check.result in ("blocked", "placeholder")
        ]

    @property
    def dropped_files(self) -> list[UrlCheck]:
        """The latest check of each file that the use's pages no longer show."""
        shown = {copy.image_url for one in self.each_address if one.is_present for copy in one.copies}
        checks = (check for one in self.each_address for check in one.url_checks if check.url != one.page_url)
        latest = {check.url: check for check in sorted(checks, key=lambda check: check.checked_at)}
        return [latest[url] for url in sorted(latest.keys() - shown)]

    @property
    def dated_files(self) -> list[ArchiveDate]:
        """The web archive's latest answer for each of the use's files that it was asked about."""
        answers = sorted((each for one in self.each_address for each in one.archive_dates), key=lambda e: e.asked_at)
        return list({answer.url: answer for answer in answers}.values())

    @property
    def still_served(self) -> list[UrlCheck]:
        """The checks of files that the pages no longer show but that can still be downloaded.

        A notice should list them.
        """
        return [check for check in self.dropped_files if check.result == "served"]

    @property
    def availability(self) -> Availability:
        if self.gone_since is not None:
            return "file_served" if self.still_served else "gone"
        if self.provenance != "live":
            return "unknown"
        results = {
            check.result if (check := one.check_of(one.page_url) or one.check_of(copy.image_url)) else "up"
            for one in self.each_address
            if not one.standing
            for copy in one.copies
        }
        return "up" if results - {"blocked", "placeholder"} else "blocked" if "blocked" in results else "placeholder"

    @property
    def shown_evidence(self) -> Evidence | None:
        """The latest capture of the copy whose verdict applies."""
        return next((evidence for evidence in self.evidence if evidence.id == self.copies[0].evidence_id), None)

    def public(self) -> dict[str, Any]:
        """Return a line of `findings list --json`, and the `data` of an event."""
        return {
            "id": self.id,
            "work_id": self.work_id,
            "title": self.title,
            "owner": self.owner,
            "page_url": self.page_url,
            "image_url": self.image_url,
            "confidence": self.confidence,
            "verdict": self.verdict,
            "reason": self.reason,
            "state": self.state,
            "first_seen": iso(self.first_seen),
            "last_seen": iso(self.last_seen),
            "removed_at": None if self.gone_since is None else iso(self.gone_since),
            "availability": self.availability,
            "still_served": [check.url for check in self.still_served],
            "provenance": self.provenance,
            "site": self.site,
            "license_id": self.license_id,
            "edits": self.match.get("edits", []),
            "basis": self.copies[0].basis,
            "caption": self.caption,
            "agency": self.agency or None,
            "found_by": self.found_by,
            "address_count": len(self.each_address),
        }

    def detailed(self) -> dict[str, Any]:
        """Return `public` with the finding's addresses, copies, checks, evidence and history."""
        return self.public() | {
            "page_title": self.page_title,
            "addresses": self.public_addresses(),
            "copies": [copy.model_dump() for copy in self.copies],
            "url_checks": [check.public() for check in (*self.obstacles, *self.dropped_files)],
            "archive_dates": [each.public() for each in self.dated_files],
            "evidence": [evidence.public() for evidence in self.evidence],
            "history": [entry.public() for entry in self.history],
        }

    def public_addresses(self) -> list[dict[str, Any]]:
        """Return the addresses as JSON, starting with the one whose verdict applies."""
        return [
            {
                "page_url": address.page_url,
                "role": "main" if address.page_url == self.page_url else "teaser" if address.teaser_links else "alias",
                "image_url": address.image_url,
                "verdict": address.verdict,
                "first_seen": iso(address.first_seen),
                "last_seen": iso(address.last_seen),
                "removed_at": None if address.gone_since is None else iso(address.gone_since),
                "availability": address.availability,
                "provenance": address.provenance,
            }
            for address in sorted(self.each_address, key=lambda address: address.page_url != self.page_url)
        ]


def finding_id(work_id: str, page_url: str) -> str:
    return record_id("fnd", owner_of(work_id), work_id, page_url)
