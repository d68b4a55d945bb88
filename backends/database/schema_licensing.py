"""Conditions of a license that were found to be met, and fees that outlive a finding's verdict."""

from sqlalchemy import JSON, Index, Table

from backends.database.schema import key, licenses, metadata, part_of, required
from backends.database.types import Text

licenses.append_column(required("conditions_met", JSON, server_default="[]"))

# The license whose fee was already due for a use when another license came to cover it.
kept_fees = Table(
    "kept_fees",
    metadata,
    key("finding_id", Text, part_of("findings.id")),
    required("license_id", Text, part_of("licenses.id")),
    Index("kept_fees_by_license", "license_id"),
)
