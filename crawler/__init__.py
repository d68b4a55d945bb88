"""Scrapy spiders, harvesting, the frontier and the sources."""
