"""What the latest visits and a web archive say of a finding's URLs, and the timestamps of evidence."""

from sqlalchemy import JSON, Double, Index, Table, column

from backends.database.schema import findings, key, metadata, optional, part_of, partial_index, required
from backends.database.types import Text

findings.append_column(required("url_checks", JSON, server_default="[]"))
findings.append_column(required("archive_dates", JSON, server_default="[]"))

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
