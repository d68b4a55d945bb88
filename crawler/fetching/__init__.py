"""Scrapy's download path, and reading a fetched page with its stylesheets and frames."""
