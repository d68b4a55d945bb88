"""Every table of the records. A change here needs a revision in `migrations/versions`, which a test checks.

Times are Unix seconds. A column whose name ends in `_ms` repeats a time in whole milliseconds, for list cursors.
Columns marked "derived" only serve queries, and `derived.py` says how each is made.
"""

from pathlib import Path
from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    CheckConstraint,
    Column,
    Date,
    Double,
    ForeignKey,
    Index,
    Integer,
    MetaData,
    Table,
    UniqueConstraint,
    column,
    false,
    text,
    true,
)

from backends.database.derived_cases import CASE_COUNTS
from backends.database.types import RowNumber, Text

REVISION = max(file.name[:4] for file in Path(__file__).parent.glob("migrations/versions/[0-9]*.py"))

metadata = MetaData(
    naming_convention={
        "pk": "%(table_name)s_pkey",
        "fk": "%(table_name)s_%(column_0_name)s_fkey",
        "uq": "%(table_name)s_%(column_0_N_name)s_key",
        "ck": "%(table_name)s_%(constraint_name)s_check",
    }
)


def required(name: str, kind: Any = Text, *constraints: Any, **options: Any) -> Column[Any]:
    return Column(name, kind, *constraints, nullable=False, **options)


def optional(name: str, kind: Any = Text, *constraints: Any) -> Column[Any]:
    return Column(name, kind, *constraints)


def key(name: str, kind: Any = Text, *constraints: Any) -> Column[Any]:
    return Column(name, kind, *constraints, primary_key=True, autoincrement=kind is RowNumber)


def part_of(target: str) -> ForeignKey:
    """The row is deleted with the row that it refers to."""
    return ForeignKey(target, ondelete="CASCADE")


def one_of(name: str, *values: str) -> CheckConstraint:
    return CheckConstraint(column(name).in_(values), name=name)


def partial_index(name: str, *columns: str, nullable: str = "") -> Index:
    """An index of the rows in which the column `nullable`, by default the last, is not null."""
    is_set = column(nullable or columns[-1]).is_not(None)
    return Index(name, *columns, sqlite_where=is_set, postgresql_where=is_set)


# One row. Redis records its id, which is how a process knows that it has the right database.
store = Table(
    "store",
    metadata,
    key("id"),
    required("is_loading", Boolean, default=False),  # True until Redis names the result of an upgrade or a restore.
    required("generation", BigInteger, default=0),  # Counts openings of a SQLite file, to tell it from a copy.
    required("last_event_position", BigInteger, default=0),
)

# Owners and credentials

owners = Table(
    "owners",
    metadata,
    key("id"),
    required("name"),
    Column("folded_name", Text, unique=True),  # Null once deletion has begun, which frees the name and hides the owner.
    required("domains", JSON),
    required("created_at", Double),
    required("terms_revision", BigInteger, default=0),  # Rises with every change that could alter a verdict.
)

api_keys = Table(
    "api_keys",
    metadata,
    key("id"),
    optional("owner_id", Text, part_of("owners.id")),  # Null for the operator.
    required("name"),
    required("created_at", Double),
    required("sha256"),
    Index("api_keys_by_owner", "owner_id"),
)

passwords = Table(
    "passwords",
    metadata,
    key("holder"),  # The owner's id, or "operator".
    optional("owner_id", Text, part_of("owners.id")),
    required("hash"),
)

# An owner without a row has a quota of zero.
quotas = Table(
    "quotas",
    metadata,
    key("owner_id", Text, part_of("owners.id")),
    required("monthly_urls", BigInteger),
)

# What an owner has used in a month, such as "2030-01". `reference` is empty except for a reservation.
quota_charges = Table(
    "quota_charges",
    metadata,
    key("owner_id", Text, part_of("owners.id")),
    key("month"),
    key("reference"),
    required("urls", BigInteger),
    required("is_reserved", Boolean),  # True until the work has ended and its real size is known.
    Index("quota_charges_by_reference", "reference"),
)

# Works

_HOLDS_ITS_ID = (column("external_id") != "") & column("replaced_at").is_(None)

# A row for each file. The row of a work's first file also stands for the work.
works = Table(
    "works",
    metadata,
    key("row_number", RowNumber),
    required("id", unique=True),
    required("owner_id", Text, part_of("owners.id")),
    required("kind"),
    required("sha256"),
    required("title"),
    required("collection"),
    required("creator"),
    required("notice"),
    required("credit"),
    required("license_url"),
    required("embedded_rights", JSON),
    required("file_name"),
    required("media_type"),
    optional("width", Integer),
    optional("height", Integer),
    optional("duration", Double),
    required("registered_at", Double),
    required("registered_ms", BigInteger),
    required("title_key"),  # Derived, like the next three.
    required("file_key"),
    required("collection_key"),
    required("search_text"),
    required("finding_count", Integer, default=0),
    optional("version_of"),  # The id of the work that this file is a further version of.
    required("external_id", server_default=""),
    required("keywords", JSON, server_default="[]"),
    required("caption", server_default=""),
    required("path", server_default=""),
    optional("archived_at", Double),
    optional("replaced_at", Double),  # When another file took over its external id.
    required("file_stamp", server_default=""),  # The state of the file on disk when a sync last read it.
    optional("own_part", JSON),
    one_of("kind", "picture", "video", "hash"),
    Index("works_by_date", "registered_ms", "id"),
    Index("works_by_owner", "owner_id", "registered_ms", "id"),
    Index("works_by_title", "title_key"),
    Index("works_by_file", "file_key"),
    Index("works_by_collection", "collection_key", "owner_id", "id"),
    Index("works_by_finding_count", "finding_count", "owner_id", "id"),
    partial_index("works_by_version", "version_of", "owner_id", nullable="version_of"),
    Index("works_by_external_id", "external_id", "owner_id"),
    Index(
        "works_external_id_key",
        *("owner_id", "external_id"),
        unique=True,
        sqlite_where=_HOLDS_ITS_ID,
        postgresql_where=_HOLDS_ITS_ID,
    ),
)

# Pairs of files that look alike and belong to different works of one owner, each stored both ways round. "same" files
# show one picture, "apart" ones do not, by their pixels or a person's word, and "near" leaves a doubt.
work_twins = Table(
    "work_twins",
    metadata,
    key("file_id", Text, part_of("works.id")),
    key("twin_id", Text, part_of("works.id")),
    required("relation"),
    one_of("relation", "same", "near", "apart"),
    Index("work_twins_by_twin", "twin_id"),
)

# The hash of a work that has no file. The matcher's lists are rebuilt from these.
work_hashes = Table(
    "work_hashes",
    metadata,
    key("work_id", Text, part_of("works.id")),
    required("method"),
    required("hex"),
)

# Works that were deleted on purpose, which a portfolio import must not register again.
deleted_works = Table(
    "deleted_works",
    metadata,
    key("work_id"),
    required("owner_id", Text, part_of("owners.id")),
    Index("deleted_works_by_owner", "owner_id"),
)

# Blobs and signatures to delete once `due_at` has passed, unless their work or finding exists by then.
cleanups = Table(
    "cleanups",
    metadata,
    key("row_number", RowNumber),
    required("kind"),
    required("record_id"),
    required("due_at", Double),
    optional("writer"),  # Set while a registration may still store the work's row. Deleting the work clears it.
    one_of("kind", "work", "finding"),
    Index("cleanups_by_record", "record_id"),
    Index("cleanups_by_due_date", "due_at"),
)

# Licenses

licenses = Table(
    "licenses",
    metadata,
    key("id"),
    required("owner_id", Text, part_of("owners.id")),
    required("reference"),
    required("licensee"),
    required("work_ids", JSON),
    required("collection"),
    required("sites", JSON),
    optional("starts", Date),
    optional("ends", Date),
    optional("ended_on", Date),
    required("credit"),
    required("alteration_allowed", Boolean),
    optional("max_size", BigInteger),
    optional("max_pages", BigInteger),
    optional("fee"),  # A decimal number as text, since SQLite has no exact decimals.
    required("currency"),
    required("preset"),
    required("unchecked", JSON),
    required("offline_only", Boolean),
    required("starts_at", Double),  # Derived, like the next two. The license runs from this moment
    required("ends_at", Double),  # until just before this one.
    required("search_text"),
    required("fee_basis", server_default="use"),
    optional("fee_period"),
    optional("sold_on", Date),
    optional("paid_on", Date),
    required("marked_paid", Boolean, server_default=false()),
    required("reference_key", server_default=""),  # Derived.
    required("conditions_met", JSON, server_default="[]"),
    Index("licenses_by_owner", "owner_id", "id"),
    Index("licenses_by_reference", "reference_key", "owner_id"),
)

# Derived: the work ids, or else the domains, under which a license is looked up.
license_targets = Table(
    "license_targets",
    metadata,
    key("owner_id"),
    key("target"),
    key("license_id", Text, part_of("licenses.id")),
    Index("license_targets_by_license", "license_id"),
)

# Entries are only ever added. `changes` maps a field to its values before and after.
license_history = Table(
    "license_history",
    metadata,
    key("license_id", Text, part_of("licenses.id")),
    key("rank", Integer),
    required("at", Double),
    required("by"),
    required("note"),
    required("changes", JSON),
)

# Other terms that stand for a license, such as those it had before an amendment. Importing them adds nothing.
license_aliases = Table(
    "license_aliases",
    metadata,
    key("alias"),  # The id that a license with those terms would get.
    required("license_id", Text, part_of("licenses.id")),
    Index("license_aliases_by_license", "license_id"),
)

# The part of a sale that goes to a work's creator. The empty `creator_key` stands for every creator without a row.
contributor_shares = Table(
    "contributor_shares",
    metadata,
    key("owner_id", Text, part_of("owners.id")),
    key("creator_key"),
    key("since"),  # The first month, such as "2030-01", or empty for all earlier ones.
    required("creator"),
    required("percent"),  # A decimal number as text.
)

# Crawls. Their URLs and jobs are in Redis.

crawls = Table(
    "crawls",
    metadata,
    key("id"),
    required("number", BigInteger, unique=True),
    optional("owner_id", Text, part_of("owners.id")),  # Set for a portfolio import.
    optional("owner_number", BigInteger),  # Owners' cursors use this, so that they tell nothing of other crawls.
    required("series"),  # The id of the first run.
    required("is_background", Boolean),
    required("spec", JSON),
    required("state"),
    required("started_at", Double),
    optional("ended_at", Double),
    optional(
        "totals", JSON(none_as_null=True)
    ),  # URLs by status. Null until the crawl has ended and its frontier is closed.
    one_of("state", "starting", "running", "paused", "finished", "cancelled"),
    UniqueConstraint("owner_id", "owner_number"),
    Index("crawls_by_end", "ended_at"),
    Index("crawls_open", "id", sqlite_where=column("totals").is_(None), postgresql_where=column("totals").is_(None)),
)

schedules = Table(
    "schedules",
    metadata,
    key("series"),
    required("latest_crawl_id", Text, part_of("crawls.id"), unique=True),
    optional("next_at", Double),  # Null while the series is paused.
)

# Findings

_STATUS = ("owner_id", "state", "verdict", "confidence", "present")
_IS_NOT_LIVE = text("provenance <> 'live'")

findings = Table(
    "findings",
    metadata,
    key("row_number", RowNumber),
    required("id", unique=True),
    required("owner_id", Text, part_of("owners.id")),
    required("work_id", Text, part_of("works.id")),
    required("version", Integer),  # Rises with each write. A writer that read an earlier version starts over.
    required("verdict"),
    required("state"),
    required("confidence"),
    required("present", Boolean),
    required("score", Double),
    required("is_certain", Boolean),  # A confirmed match, or one that a person has confirmed.
    required("first_seen_ms", BigInteger),
    required("first_seen", Double),
    required("last_seen", Double),
    optional("removed_at", Double),
    optional("license_id", Text, ForeignKey("licenses.id", ondelete="SET NULL")),
    optional("valid_until", Date),  # The last day on which the verdict is sure to hold.
    optional("checked_at", Double),  # When its page was last seen or queued for a revisit. Null if it needs no more.
    required("site"),
    required("search_text"),  # Derived, like the next two.
    required("page_key"),
    required("reversed_host"),
    required("crawl_id"),  # The latest crawl that saw it.
    required("page_url"),
    required("page_title"),
    required("page_text_digest"),
    required("title"),
    required("reason"),
    required("links", JSON, server_default="{}"),
    optional("awaited_crawl"),  # When this crawl ends, it will have read the page that is linked to.
    required("is_announced", Boolean, server_default=true()),
    # What first led to the page: a provider or another origin of leads, "look-back" or "crawl".
    required("found_by", server_default="crawl"),
    # Where the page was read. A finding known only from an archive is not `present`, and `removed_at` is its capture.
    required("provenance", server_default="live"),
    required("url_checks", JSON, server_default="[]"),
    required("archive_dates", JSON, server_default="[]"),
    one_of("verdict", "infringing", "licensed", "own_site", "needs_review"),
    one_of("state", "new", "confirmed", "dismissed", "notice_sent", "resolved"),
    one_of("confidence", "confirmed", "possible"),
    CheckConstraint("present = (removed_at IS NULL)", name="present"),
    # The trailing columns let lists, counts and reports be answered from an index alone.
    Index("findings_by_date", "first_seen_ms", "id", *_STATUS),
    Index("findings_by_status", *_STATUS, "first_seen_ms"),
    Index("findings_by_work", "work_id", "first_seen_ms", "id", *_STATUS),
    Index("findings_by_site", "site", "first_seen_ms", "id", *_STATUS, "work_id", "score"),
    Index("findings_by_score", "score", "id"),
    Index("findings_by_page", "page_key"),
    Index("findings_by_host", "owner_id", "reversed_host"),
    partial_index(
        "findings_by_license",
        *("license_id", "first_seen_ms", *_STATUS, "is_certain", "first_seen", "last_seen", "site", "work_id"),
        nullable="license_id",
    ),
    partial_index("findings_by_expiry", "valid_until"),
    partial_index("findings_by_revisit", "state", "checked_at"),
    partial_index("findings_by_awaited_crawl", "awaited_crawl"),
    Index("findings_by_origin", "found_by", "owner_id"),
    Index("findings_by_provenance", "provenance", "owner_id", sqlite_where=_IS_NOT_LIVE, postgresql_where=_IS_NOT_LIVE),
)

# Each address of a finding that has several, with its own copies, captures and dates. The finding's row sums them up.
finding_addresses = Table(
    "finding_addresses",
    metadata,
    key("finding_id", Text, part_of("findings.id")),
    key("page_key"),
    required("record", JSON),
    Index("finding_addresses_by_page", "page_key"),
)

# The id of a finding that was joined to another.
finding_aliases = Table(
    "finding_aliases",
    metadata,
    key("id"),
    required("finding_id", Text, part_of("findings.id")),
    Index("finding_aliases_by_finding", "finding_id"),
)

# Derived: what a finding is looked up by when another page or a license may bear on it. See `rights/findings/keys.py`.
finding_keys = Table(
    "finding_keys",
    metadata,
    key("key"),
    key("finding_id", Text, part_of("findings.id")),
    Index("finding_keys_by_finding", "finding_id"),
)

# The pictures or videos of a page that show the work. The one of rank 0 carries the verdict.
copies = Table(
    "copies",
    metadata,
    key("finding_id", Text, part_of("findings.id")),
    key("rank", Integer),
    required("image_url"),
    required("confidence"),
    required("match", JSON),
    required("media_sha256"),
    required("crawl_id"),
    required("confirmed_by_person", Boolean),
    optional("width", Integer),
    optional("height", Integer),
    required("label"),
    optional("metadata_stripped", Boolean),
    required("evidence_id"),
    required("context", JSON, server_default="{}"),
)

# A picture of which an owner has said that it is not the work. Its preview is a blob.
rejections = Table(
    "rejections",
    metadata,
    key("id"),
    required("file_id", Text, part_of("works.id")),
    required("sha256"),
    required("page_url"),
    required("image_url"),
    required("by"),
    required("created_at", Double),
    required("sketch", JSON),
    Index("rejections_by_file", "file_id"),
)

# One capture of a copy and its page. Its files are blobs.
evidence = Table(
    "evidence",
    metadata,
    key("finding_id", Text, part_of("findings.id")),
    key("rank", Integer),
    required("id"),
    required("image_url"),
    required("captured_at", Double),
    required("verdict"),
    required("media_sha256"),
    required("warc_sha256"),
    required("files", JSON),
    required("page_url", server_default=""),
)

# Entries are only ever added.
history = Table(
    "history",
    metadata,
    key("finding_id", Text, part_of("findings.id")),
    key("rank", Integer),
    required("at", Double),
    required("text"),
    required("by"),
    required("note"),
    # See `rights.findings.undoing`. Null for an entry that neither can be undone nor undoes another.
    optional("undo", JSON(none_as_null=True)),
)

# Each crawl that saw a finding. It has no foreign key to the crawl, whose record is kept for a shorter time.
finding_crawls = Table(
    "finding_crawls",
    metadata,
    key("crawl_id"),
    key("finding_id", Text, part_of("findings.id")),
    Index("finding_crawls_by_finding", "finding_id"),
)

# Derived: how many findings have each status, in all (`key` is empty), by day first seen, and by site.
finding_counts = Table(
    "finding_counts",
    metadata,
    key("dimension"),
    key("key"),
    key("owner_id", Text, part_of("owners.id")),
    key("state"),
    key("verdict"),
    key("confidence"),
    key("present", Boolean),
    required("count", Integer),
    one_of("dimension", "all", "day", "site"),
    sqlite_with_rowid=False,
)

# Findings whose verdict may be out of date. A change to the terms adds them in its own transaction.
rejudge_queue = Table(
    "rejudge_queue",
    metadata,
    key("finding_id", Text, part_of("findings.id")),
    required("owner_id"),
    required("is_silent", Boolean, server_default=false()),  # The result is not alerted.
    Index("rejudge_queue_by_owner", "owner_id", "finding_id"),
)

# When look-back first saw a work on a page, for a finding that a crawl has yet to record.
early_sightings = Table(
    "early_sightings",
    metadata,
    key("finding_id"),
    required("owner_id", Text, part_of("owners.id")),
    required("seen_at", Double),
    required("expires_at", Double),
)

# Events and the webhook outbox

events = Table(
    "events",
    metadata,
    key("position", BigInteger),  # Milliseconds times a million, plus a sequence number. It rises in commit order.
    key("owner_id", Text, part_of("owners.id")),
    required("id", unique=True),
    optional("finding_id", Text, part_of("findings.id")),
    required("type"),
    required("timestamp"),
    required("data", JSON),
    required("previous", JSON),
    Index("events_by_owner", "owner_id", "position"),
    Index("events_by_finding", "finding_id", "position"),
)

webhooks = Table(
    "webhooks",
    metadata,
    key("id"),
    required("owner_id", Text, part_of("owners.id")),
    required("url"),
    required("secret"),
    required("created_at", Double),
    required("events", JSON),
    required("verdicts", JSON),
    required("format"),
    required("disabled_reason"),
    required("old_secret"),
    required("old_secret_expires_at", Double),
    required("paused_until", Double, default=0),  # Nothing is sent to a struggling endpoint before this.
    required("pauses", Integer, default=0),  # How often in a row it has been paused.
    Index("webhooks_by_owner", "owner_id"),
)

deliveries = Table(
    "deliveries",
    metadata,
    key("webhook_id", Text, part_of("webhooks.id")),
    key("event_id"),
    optional("finding_id", Text, part_of("findings.id")),
    required("event", JSON),  # A copy, since a delivery can outlive its event and a test event is in no log.
    required("status"),
    required("created_at", Double),
    required("created_ms", BigInteger),
    optional("next_attempt_at", Double),
    required("failures", Integer),
    required("attempts", JSON),
    one_of("status", "pending", "delivered", "failed"),
    Index("deliveries_by_status", "webhook_id", "status", "failures", "created_at"),
    Index("deliveries_by_date", "webhook_id", "created_ms", "event_id"),
    Index("deliveries_by_finding", "finding_id"),
)

# Discovery

# A page, picture or site that may show a work. `rights/discovery/model.py` explains each status.
leads = Table(
    "leads",
    metadata,
    key("id"),
    required("owner_id", Text, part_of("owners.id")),
    optional("work_id", Text, part_of("works.id")),
    required("provider"),
    required("kind"),
    required("url"),
    required("page_key"),  # Derived from `url`.
    required("image_url"),  # The picture that the provider saw on the page, or empty.
    required("status"),
    required("reason"),  # For an unverified lead: a short name for the cause.
    required("detail"),
    optional("finding_id", Text, ForeignKey("findings.id", ondelete="SET NULL")),
    required("created_at", Double),
    required("created_ms", BigInteger),
    optional("checked_at", Double),
    optional("due_at", Double),  # When to fetch it next. Null while it is being fetched, and once it needs no more.
    required("attempts", Integer),  # Fetches in a row that failed or, for a watched site, that found nothing new.
    required("is_charged", Boolean),  # Whether its pages count against the owner's quota.
    optional("crawl_id"),  # The latest crawl that fetched it. A crawl's record is kept for a shorter time.
    one_of("kind", "page", "picture", "site"),
    Index("leads_by_date", "created_ms", "id"),
    Index("leads_by_owner", "owner_id", "created_ms", "id"),
    Index("leads_by_status", "status", "owner_id", "created_ms", "id"),
    Index("leads_by_provider", "owner_id", "provider", "status"),
    Index("leads_by_page", "page_key"),
    partial_index("leads_by_due_date", "owner_id", "kind", "due_at"),
    partial_index("leads_by_work", "work_id"),
    partial_index("leads_by_finding", "finding_id"),
    partial_index("leads_by_crawl", "crawl_id"),
)

# The crawls that are fetching leads now. A row is written before its crawl starts, and goes when its leads end.
lead_crawls = Table(
    "lead_crawls",
    metadata,
    key("id"),
    required("owner_id", Text, part_of("owners.id")),
    required("provider"),
    required("kind"),
    required("started_at", Double),
)

# What an owner has chosen for a provider, and how asking it last went. No row means that nothing was chosen.
provider_choices = Table(
    "provider_choices",
    metadata,
    key("owner_id", Text, part_of("owners.id")),
    key("provider"),
    required("consent", server_default="unset"),
    optional("every", Double),  # Seconds between queries for one work. Null is the default.
    optional("monthly_budget", BigInteger),  # Null is the provider's default.
    required("due_at", Double, server_default="0"),
    required("requested_at", Double, server_default="0"),  # Works last asked about before this are due at once.
    optional("works_seen_ms", BigInteger),  # A work registered after this makes it due. Null while it cannot be asked.
    required("failures", Integer, server_default="0"),  # Turns in a row that ended in a failure.
    required("status", server_default=""),
    required("detail", server_default=""),
    optional("status_at", Double),
    one_of("consent", "unset", "on", "off"),
)

# Collections whose works are never sent to a provider.
private_collections = Table(
    "private_collections",
    metadata,
    key("owner_id", Text, part_of("owners.id")),
    key("collection_key"),
    required("name"),
)

# A provider's monthly budget for all owners together. No row means the provider's default.
provider_budgets = Table(
    "provider_budgets",
    metadata,
    key("provider"),
    required("monthly_budget", BigInteger),
)

# Queries in a month, such as "2030-01". The total has its own table, so that deleting an owner gives nothing back.
provider_spend = Table(
    "provider_spend",
    metadata,
    key("provider"),
    key("month"),
    required("queries", BigInteger),
)

owner_spend = Table(
    "owner_spend",
    metadata,
    key("owner_id", Text, part_of("owners.id")),
    key("provider"),
    key("month"),
    required("queries", BigInteger),
)

# The last time that a provider was asked about a work.
work_queries = Table(
    "work_queries",
    metadata,
    key("work_id", Text, part_of("works.id")),
    key("provider"),
    required("owner_id"),
    required("asked_at", Double),
    required("status"),
    required("was_answered", Boolean),  # This time or any earlier one.
    required("failures", Integer),
    optional("retry_at", Double),
    Index("work_queries_by_owner", "owner_id", "provider", "status"),
)

# Texts that a provider has answered, by digest. Many works share a creator or a credit line.
text_queries = Table(
    "text_queries",
    metadata,
    key("owner_id", Text, part_of("owners.id")),
    key("provider"),
    key("digest"),
    required("answered_at", Double),
)

# The position of the last event that was looked at for sites to watch.
watch_cursors = Table(
    "watch_cursors",
    metadata,
    key("owner_id", Text, part_of("owners.id")),
    required("position", BigInteger),
)

# Cases

# One owner's findings against one party. Its counts are the sums of those of its pictures.
cases = Table(
    "cases",
    metadata,
    key("id"),
    required("owner_id", Text, part_of("owners.id")),
    required("site"),  # The party that it was opened for.
    required("platform"),
    required("state"),
    required("outcome"),  # Why it is closed. Empty while it is open.
    required("opened_at", Double),
    required("updated_at", Double),
    optional("closed_at", Double),
    optional("due_on", Date),
    required("is_overdue", Boolean),  # As of its last change, or the scheduler's last look. It serves `priority`.
    required("money_outstanding", Boolean),
    required("offences", Integer),  # How many separate times the party has infringed.
    required("is_offending", Boolean),  # Whether the current time is among those.
    required("works", Integer),
    required("infringed_works", Integer),
    *(required(name, Integer) for name in CASE_COUNTS),
    required("priority", BigInteger),  # Derived.
    one_of("state", "new", "confirmed", "notice_sent", "disputed", "offered", "settled", "closed", "dismissed"),
    Index("cases_by_priority", "priority", "id", "state"),
    Index("cases_by_owner", "owner_id", "priority", "id", "state"),
    Index("cases_by_state", "state", "owner_id", "priority", "id"),
    partial_index("cases_by_due_date", "due_on"),
)

# Which case a party's later findings go to. `selector` is empty, or a URL prefix or a work's id that was split off.
case_routes = Table(
    "case_routes",
    metadata,
    key("owner_id"),
    key("party"),
    key("selector"),
    required("case_id", Text, part_of("cases.id")),
    Index("case_routes_by_case", "case_id"),
)

# The id of a case that was merged into another.
case_aliases = Table(
    "case_aliases",
    metadata,
    key("id"),
    required("case_id", Text, part_of("cases.id")),
    Index("case_aliases_by_case", "case_id"),
)

# A finding's place in its case. `rights/cases/model.py` explains pictures and standings.
case_findings = Table(
    "case_findings",
    metadata,
    key("finding_id", Text, part_of("findings.id")),
    required("case_id", Text, part_of("cases.id")),
    required("picture_id"),
    required("standing"),
    required("state"),  # The finding's review state.
    required("is_still_served", Boolean),  # Its page has dropped a file that can still be downloaded.
    optional("decided_as"),  # The state that a decision on the case gave it,
    optional("decided_from"),  # and the state that taking the decision back restores.
    Index("case_findings_by_picture", "case_id", "picture_id", "finding_id"),
)

# The running counts of a case's findings of one picture, and the decision that later ones inherit.
case_pictures = Table(
    "case_pictures",
    metadata,
    key("case_id", Text, part_of("cases.id")),
    key("picture_id"),
    required("work_id"),
    required("decision"),
    *(required(name, Integer) for name in CASE_COUNTS),
    Index("case_pictures_by_work", "case_id", "work_id"),
    Index("case_pictures_by_rank", "case_id", "unreviewed", "infringing", "picture_id"),
)

# A case's timeline. Entries are only ever added.
case_entries = Table(
    "case_entries",
    metadata,
    key("row_number", RowNumber),
    required("case_id", Text, part_of("cases.id")),
    required("at", Double),
    required("kind"),
    required("text"),
    required("by"),
    required("note"),
    Index("case_entries_by_case", "case_id", "at"),
)

# Registering in bulk

# Which registered file was read at a path or an S3 key, so that it need not be read again while it is unchanged.
file_sources = Table(
    "file_sources",
    metadata,
    key("source"),  # A digest of the owner and the location.
    required("stamp"),  # Changes whenever the content does.
    required("file_id", Text, part_of("works.id")),
    Index("file_sources_by_file", "file_id"),
)

# Files of a batch that are stored, and have yet to be grouped with their versions in the batch's order.
ungrouped_files = Table(
    "ungrouped_files",
    metadata,
    key("file_id", Text, part_of("works.id")),
    required("batch_started_at", Double),
    required("position", BigInteger),
)

# Portfolio imports

# It has the id of its crawl, and no foreign key to it, since a crawl's record is kept for a shorter time.
imports = Table(
    "imports",
    metadata,
    key("id"),
    required("owner_id", Text, part_of("owners.id")),
    required("start_url"),
    required("started_at", Double),
    optional("undone_at", Double),
    optional("files_expire_at", Double),  # Set while the blob store may hold pictures that are not registered.
    Index("imports_by_owner", "owner_id", "started_at"),
)

# A file that an import found. `rights/catalog/imports.py` explains each column.
import_files = Table(
    "import_files",
    metadata,
    key("row_number", RowNumber),
    required("import_id", Text, part_of("imports.id")),
    required("sha256"),
    required("picture_id"),
    required("status"),
    required("detail"),
    required("url"),
    required("address_key"),
    required("page_url"),
    required("title"),
    required("title_rank", Integer),
    required("caption"),
    required("credit"),
    required("width", Integer),
    required("height", Integer),
    required("sketch"),
    optional("queued_at", Double),
    optional("added_at", Double),
    one_of("status", "found", "left_out", "queued", "added", "known", "deleted", "refused", "expired"),
    UniqueConstraint("import_id", "sha256"),
    Index("import_files_by_picture", "import_id", "picture_id"),
    Index("import_files_by_status", "status", "import_id"),
)

# Fees that outlive a verdict

# The license whose fee was already due for a use when another license came to cover it.
kept_fees = Table(
    "kept_fees",
    metadata,
    key("finding_id", Text, part_of("findings.id")),
    required("license_id", Text, part_of("licenses.id")),
    Index("kept_fees_by_license", "license_id"),
)

# Timestamps

_IS_UNSTAMPED = column("stamped_at").is_(None)

# The RFC 3161 token of a capture or of a registered file. A row without one is waiting for the authority.
timestamps = Table(
    "timestamps",
    metadata,
    key("subject"),  # The SHA-256 of the capture's WARC, or the file's id.
    optional("finding_id", Text, part_of("findings.id")),
    optional("file_id", Text, part_of("works.id")),
    required("sha256"),
    required("queued_at", Double),
    optional("stamped_at", Double),
    optional("authority"),
    optional("token"),  # In base 64.
    partial_index("timestamps_by_finding", "finding_id"),
    partial_index("timestamps_by_file", "file_id"),
    Index("timestamps_waiting", "queued_at", sqlite_where=_IS_UNSTAMPED, postgresql_where=_IS_UNSTAMPED),
)

# Contacts and notices

# What an owner enters once, for notices and invoices.
owner_details = Table(
    "owner_details",
    metadata,
    key("owner_id", Text, part_of("owners.id")),
    required("legal_name"),
    required("postal_address"),
    required("email"),
    required("phone"),
    required("signer"),
    required("signer_role"),
    required("tax_number"),
    required("payment_instructions"),
)

# The operator's switch, and the notices that the server has taken for an owner on `day`. No row means off.
notice_limits = Table(
    "notice_limits",
    metadata,
    key("owner_id", Text, part_of("owners.id")),
    required("daily_cap", Integer),
    optional("day", Date),
    required("used", Integer),
)

# An owner's own wording for one kind of notice.
notice_templates = Table(
    "notice_templates",
    metadata,
    key("owner_id", Text, part_of("owners.id")),
    key("kind"),
    required("text"),
)

# In this table and the next two, a merge of cases can leave a case with several rows. The latest counts.
case_contacts = Table(
    "case_contacts",
    metadata,
    key("row_number", RowNumber),
    required("case_id", Text, part_of("cases.id")),
    required("looked_up_at", Double),
    required("lookups", JSON),
    Index("case_contacts_by_case", "case_id"),
)

# What a person changed in a notice. `rights/notices/model.py` explains the columns.
notice_edits = Table(
    "notice_edits",
    metadata,
    key("row_number", RowNumber),
    required("case_id", Text, part_of("cases.id")),
    required("kind"),
    required("to"),
    required("subject"),
    required("text"),
    required("basis", JSON),
    Index("notice_edits_by_case", "case_id"),
)

# The due date of which an owner has been reminded.
case_reminders = Table(
    "case_reminders",
    metadata,
    key("row_number", RowNumber),
    required("case_id", Text, part_of("cases.id")),
    required("due_on", Date),
    Index("case_reminders_by_case", "case_id"),
)

# A notice as it was signed and sent.
notices = Table(
    "notices",
    metadata,
    key("id"),
    required("case_id", Text, part_of("cases.id")),
    required("kind"),
    required("role"),
    required("to"),
    required("subject"),
    required("text"),
    required("version"),
    required("uses", JSON),
    required("signature"),
    required("by"),
    required("created_at", Double),
    optional("mail_id"),  # Null if the owner sent it by other means.
    required("status"),
    required("error"),
    one_of("status", "queued", "sent", "failed", "withdrawn"),
    Index("notices_by_case", "case_id", "created_at"),
    Index("notices_by_status", "status"),
)

# What the other side answered.
case_replies = Table(
    "case_replies",
    metadata,
    key("id"),
    required("case_id", Text, part_of("cases.id")),
    required("kind"),
    required("text"),
    required("by"),
    required("created_at", Double),
    required("outcome"),
    optional("license_id"),
    one_of("outcome", "open", "licensed", "rejected"),
    Index("case_replies_by_case", "case_id", "created_at"),
)

# Settlements. Amounts are decimal numbers as text, since SQLite has no exact ones.

prices = Table(
    "prices",
    metadata,
    key("id"),
    required("owner_id", Text, part_of("owners.id")),
    required("name"),
    required("amount"),
    required("currency"),
    required("per"),
    required("months", Integer),
    required("collection"),
    required("added_at", Double),
    one_of("per", "use", "work"),
    Index("prices_by_owner", "owner_id"),
)

# `lines` name works and findings without foreign keys, because what was offered must outlive both.
offers = Table(
    "offers",
    metadata,
    key("id"),
    required("owner_id", Text, part_of("owners.id")),
    required("case_id", Text, part_of("cases.id")),
    required("case_state"),  # What the case returns to if the offer is withdrawn.
    required("party"),
    required("status"),
    required("made_at", Double),
    required("covers"),
    optional("starts", Date),
    optional("ends", Date),
    optional("settled_on", Date),
    required("credit"),
    required("sites", JSON),
    required("lines", JSON),
    required("currency"),
    one_of("status", "open", "invoiced", "paid", "withdrawn"),
    one_of("covers", "past", "future", "both"),
    Index("offers_by_owner", "owner_id", "status"),
    Index("offers_by_case", "case_id"),
)

# Rows go only with their owner, so the numbers have no gaps.
invoices = Table(
    "invoices",
    metadata,
    key("id"),
    required("owner_id", Text, part_of("owners.id")),
    required("offer_id", Text, part_of("offers.id")),
    required("serial", Integer),
    required("number"),
    required("number_key"),  # Derived, as a license's `reference_key` is.
    required("issued_on", Date),
    required("due_on", Date),
    required("bill_to"),
    required("note"),
    required("currency"),
    required("net"),
    required("tax_percent"),
    required("tax"),
    optional("voided_on", Date),
    required("void_reason"),
    optional("license_id", Text, ForeignKey("licenses.id", ondelete="SET NULL")),
    UniqueConstraint("owner_id", "serial"),
    Index("invoices_by_offer", "offer_id"),
    Index("invoices_by_number", "number_key", "owner_id"),
    partial_index("invoices_by_license", "license_id"),
)

# The PDF as it was issued. It is no blob, so that it is stored in the transaction that takes its number.
invoice_files = Table(
    "invoice_files",
    metadata,
    key("invoice_id", Text, part_of("invoices.id")),
    required("pdf_base64"),
)

payments = Table(
    "payments",
    metadata,
    key("id"),
    required("invoice_id", Text, part_of("invoices.id")),
    required("rank", Integer),
    required("amount"),
    required("paid_on", Date),
    required("reference"),
    required("is_final", Boolean),  # The owner waived whatever it left unpaid.
    required("is_undone", Boolean),
    Index("payments_by_invoice", "invoice_id", "rank"),
)

# Email

# An address that gets an owner's alerts and reminders, once it is confirmed.
email_addresses = Table(
    "email_addresses",
    metadata,
    key("id"),
    required("owner_id", Text, part_of("owners.id")),
    required("address"),
    required("address_key"),  # Derived: the address in lowercase.
    optional("digest"),  # Null sends alerts at once.
    required("can_reset", Boolean),  # Whether it gets a link to reset the password on request.
    required("created_at", Double),
    optional("confirmed_at", Double),
    optional("unsubscribed_at", Double),
    required("unsubscribe_token", unique=True),
    required("event_position", BigInteger),  # The last event that was looked at for alerts.
    required("alerts_due_at", Double),  # No alert is written before this.
    one_of("digest", "daily", "weekly"),
    UniqueConstraint("owner_id", "address_key"),
    Index("email_addresses_by_key", "address_key"),
)

# What an address has been told: that a party shows a work, and how serious that was.
email_alerts = Table(
    "email_alerts",
    metadata,
    key("address_id", Text, part_of("email_addresses.id")),
    key("work_id", Text, part_of("works.id")),
    key("party"),
    required("severity", Integer),
    required("told_at", Double),
    Index("email_alerts_by_work", "work_id"),
)

# A link that was sent by email. Only the hash of its token is stored.
email_links = Table(
    "email_links",
    metadata,
    key("sha256"),
    required("address_id", Text, part_of("email_addresses.id")),
    required("purpose"),
    required("expires_at", Double),
    one_of("purpose", "confirmation", "invitation", "reset"),
    Index("email_links_by_address", "address_id"),
)

# The outbox. `rights/mail/outbox.py` explains each column.
mails = Table(
    "mails",
    metadata,
    key("id"),
    required("owner_id", Text, part_of("owners.id")),
    optional("address_id", Text, ForeignKey("email_addresses.id", ondelete="SET NULL")),
    required("kind"),
    required("message_id"),
    required("subject"),
    required("recipients", JSON),
    required("mailbox_key"),  # Derived from the first recipient, for rate limits.
    required("delivered_to", JSON),
    required("refused", JSON),
    required("status"),
    required("created_at", Double),
    optional("next_attempt_at", Double),
    optional("sent_at", Double),
    required("attempts", Integer),
    required("deferrals", Integer),
    required("error"),
    required("content"),  # The whole message. It is emptied once it is sent or cancelled.
    one_of("status", "pending", "sent", "failed", "cancelled"),
    partial_index("mails_by_due_date", "next_attempt_at"),
    partial_index("mails_by_address", "address_id"),
    Index("mails_by_owner", "owner_id", "kind", "created_at"),
    Index("mails_by_status", "status", "owner_id", "created_at"),
    Index("mails_by_mailbox", "mailbox_key", "created_at"),
)

# These have a trigram index on `search_text`, which `text_search.py` makes.
SEARCHED_TABLES = ("works", "findings")
