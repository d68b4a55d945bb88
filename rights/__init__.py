"""Owners, works, licenses, verdicts, findings, events and notices."""

import backends  # noqa: F401 - it makes the old names of moved modules importable.
