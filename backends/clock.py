"""Times are stored as Unix seconds and shown in UTC."""

from datetime import UTC, datetime

DAY = 86_400


def iso(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
