"""Celery tasks: download, identify, record, deliver."""
