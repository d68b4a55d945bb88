"""The tables that let a registration of many files go on where it stopped."""

from sqlalchemy import BigInteger, Double, Index, Table

from backends.database.schema import key, metadata, part_of, required
from backends.database.types import Text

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
