"""The tables of portfolio imports."""

from sqlalchemy import Double, Index, Integer, Table, UniqueConstraint

from backends.database.schema import key, metadata, one_of, optional, part_of, required
from backends.database.types import RowNumber, Text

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

# A file that an import found. `rights/imports.py` explains each column.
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
