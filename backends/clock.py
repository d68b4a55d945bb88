"""Times are stored as Unix seconds and shown in UTC."""

from datetime import UTC, datetime

DAY = 86_400


def iso(seconds: float) -> str:
    """Format a Unix time as ISO 8601 in UTC, to the second."""
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
