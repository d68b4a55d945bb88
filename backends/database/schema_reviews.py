"""What it takes to undo a review."""

from sqlalchemy import JSON

from backends.database.schema import history, optional

# See `rights.findings.undoing`. Null for an entry that neither can be undone nor undoes another.
history.append_column(optional("undo", JSON(none_as_null=True)))
