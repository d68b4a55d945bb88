"""What the latest visits found at a finding's URLs."""

from sqlalchemy import JSON

from backends.database.schema import findings, required

findings.append_column(required("url_checks", JSON, server_default="[]"))
