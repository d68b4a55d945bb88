"""The embedded Valkey server, and helpers for Redis keys, scripts and backups."""
