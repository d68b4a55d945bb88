"""Whom to write to about a copy: the site itself, its platform, its host, its registrar and search engines."""
