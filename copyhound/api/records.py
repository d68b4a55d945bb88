"""The API's response models. Each names the fields that callers can rely on, and allows further ones."""

from typing import Generic, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field

from rights.findings.model import Availability, Basis, Confidence, Provenance, State
from rights.rules.verdicts import Verdict

Result = TypeVar("Result")


class Record(BaseModel):
    model_config = ConfigDict(extra="allow")


class Results(BaseModel, Generic[Result]):
    items: list[Result]


class OwnerRecord(Record):
    id: str
    name: str
    domains: list[str] = Field(description="Their own sites, where a use is never an infringement")


class NewOwner(OwnerRecord):
    api_key: str = Field(description="Shown only this once")


class KeyRecord(Record):
    id: str
    owner_id: str | None = Field(description="Null for the operator's")
    name: str
    created_at: str


class NewKey(KeyRecord):
    api_key: str = Field(description="Shown only this once")


class WorkRecord(Record):
    id: str
    owner_id: str
    title: str
    kind: Literal["picture", "video", "hash"]
    collection: str
    creator: str
    width: int | None
    height: int | None
    registered_at: str
    external_id: str = Field(description="The owner's own id")
    keywords: list[str]
    caption: str
    path: str = Field(description="The folder that the owner keeps it in")
    archived_at: str | None
    own_part: list[float] | None = Field(description="Left, top, right and bottom of what a copy has to show")
    versions: list[Record] = Field(description="Its files, each with its own id and details")


class TwinsRecord(Record):
    works: list[WorkRecord] = Field(description="Two works that show the same picture, the older first")


class Registration(Record):
    """With the work's fields, or with `error` if the file was refused."""

    file: str
    status: Literal["registered", "updated", "replaced", "unchanged", "refused"]


class Registrations(Results[Registration]):
    model_config = ConfigDict(extra="allow")

    warnings: list[str] = Field(description="Unread columns of the manifest, and rows that name none of the files")


class HashImport(Record):
    registered: int = 0
    updated: int = 0
    unchanged: int = 0
    warnings: list[str]


class MatchRecord(Record):
    work_id: str
    title: str
    owner: str
    score: float
    region: list[list[float]] = Field(description="Four [x, y] corners, in the checked file's pixels")
    work_coverage: float
    edits: list[str]
    reason: str = Field("", description="One sentence on why the match is confirmed or only possible")
    judge_version: int | None = Field(None, description="The version of the judge that weighed the pixels, if one did")


class CheckRecord(Record):
    """With `error` if the file is unreadable or too large."""

    file: str
    status: Literal["ok", "featureless", "unreadable", "too_large"]
    matches: list[MatchRecord]
    possible: list[MatchRecord] = Field(description="For a person to judge")


class LicenseRecord(Record):
    id: str
    owner: str
    works: str = Field(description="Titles, a collection, or * for all")
    status: Literal["active", "ended", "future"]
    licensee: str
    sites: list[str]
    starts: str | None
    ends: str | None
    credit: str


class LicenseImport(Record):
    items: list[LicenseRecord]
    added: int = Field(description="How many of them the owner did not have yet")
    amended: int = Field(description="How many of them were stored with other terms")
    warnings: list[str]
    findings_changed: int
    ended: list[str] = Field(description="The ids of those that were ended early, and stay so until they are reopened")


class FindingRecord(Record):
    id: str
    work_id: str
    title: str
    owner: str
    page_url: str
    image_url: str
    site: str
    confidence: Confidence
    basis: Basis = Field(description="What was compared")
    verdict: Verdict
    reason: str
    state: State
    first_seen: str
    last_seen: str
    removed_at: str | None = Field(description="When the copy was found to be gone")
    availability: Availability = Field(
        "unknown", description="`blocked` is HTTP 403 or 451. `file_served` is gone from the page but not the server"
    )
    still_served: list[str] = Field([], description="Files that the page has dropped and that can still be downloaded")
    provenance: Provenance = Field(
        description="Where the page was read. An `archive` copy is not known to be up. `supplied` is by the owner"
    )
    caption: str = Field(description="The picture's caption and credit on the page")
    agency: str | None = Field(description="A picture agency that the caption names, which may have sold a license")
    found_by: str = Field(
        "crawl", description="What first led to the page: a lead's provider, `look-back`, `supplied` or `crawl`"
    )
    address_count: int = Field(description="How many addresses, listings and teasers make up this use")


class AddressRecord(Record):
    page_url: str
    role: Literal["main", "alias", "teaser"] = Field(description="`main` carries the verdict")
    image_url: str
    verdict: Verdict
    first_seen: str
    last_seen: str
    removed_at: str | None
    provenance: Provenance


class FindingDetails(FindingRecord):
    addresses: list[AddressRecord]
    copies: list[Record] = Field(description="The one that carries the verdict comes first")
    evidence: list[Record]
    history: list[Record]


class VerificationRecord(Record):
    intact: bool
    trusted: bool = Field(False, description="Whether timestamps of a trusted authority cover all of it")
    doubts: list[str] = Field([], description="Why it is not trusted, though it may be intact")
    finding_id: str | None
    case_id: str | None = None
    manifest_sha256: str = Field(description="Compare it with the value noted at export")
    faults: list[str]


class GroupRecord(Record):
    key: str = Field(description="The site, or the work's id")
    count: int
    verdicts: dict[str, int]


class UnreadRecord(Record):
    kind: Literal["pages", "media"]
    status: str
    count: int
    reason: str
    example_url: str
    example_detail: str


class WaitingRecord(Record):
    kind: Literal["pages", "media"]
    host: str
    count: int
    reason: str = Field(description="The latest failure")
    next_try: str


class CrawlRecord(Record):
    id: str
    state: str
    standing: str = Field(description="`state`, or for a finished run `repeating`, `paused`, `stopped` or `failed`")
    seeds: list[str]
    started_at: str
    ended_at: str | None
    next_run: str | None
    pages: dict[str, int] = Field(description="Page URLs by status")
    media: dict[str, int] = Field(description="Picture and video URLs by status")
    meanings: dict[str, dict[str, str]] = Field(description="Those statuses in words")
    unread: list[UnreadRecord] = Field(description="What could not be read, or only in part, by cause")
    waiting: list[WaitingRecord] = Field(description="What waits for another try, by failing host")
    warnings: list[str] = Field(description="`unread` and `waiting` in sentences. Empty if all was read")
    nothing_read: bool = Field(description="Whether no page or picture has been read so far")
    retryable: int = Field(description="The failed URLs that `retry` would take up")
    obstacle: str | None = Field(description="Why the workers cannot go on, such as a full disk")
    focus_progress: Record | None = Field(description="How a focused crawl chose its pages, and the hosts with copies")


class UrlRecord(Record):
    kind: Literal["page", "media"]
    url: str
    status: str
    page_url: str = Field("", description="For a picture or video, the page that shows it")


class WebhookRecord(Record):
    id: str
    url: str
    enabled: bool
    events: list[str]
    verdicts: list[Verdict]


class WebhookWithSecret(WebhookRecord):
    secret: str = Field(description="Verifies the Standard Webhooks signature")


class DeliveryRecord(Record):
    id: str = Field(description="The event's id, sent as `webhook-id`")
    type: str
    status: Literal["pending", "delivered", "failed"]
    attempts: list[Record]


class EventRecord(Record):
    id: str
    type: str
    timestamp: str
    data: Record = Field(description="The finding, or other record, as it then stood")


class RejectionRecord(Record):
    """A picture of which the owner has said that it is not the work."""

    id: str
    work_id: str = Field(description="The version of the work that it was taken for")
    sha256: str
    page_url: str
    image_url: str
    by: str
    created_at: str
    has_preview: bool = Field(description="If not, only the very same file is recognised")


class RejectionOutcome(RejectionRecord):
    findings: list[FindingRecord] = Field(description="Those that changed")
