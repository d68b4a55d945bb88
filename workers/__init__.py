"""Celery tasks: download, identify, record, deliver."""

import backends  # noqa: F401 - it makes the old names of moved modules importable.
