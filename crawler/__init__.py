"""Scrapy spiders, harvesting, the frontier and the sources."""

import backends  # noqa: F401 - it makes the old names of moved modules importable.
