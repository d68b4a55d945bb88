"""What has moved or been renamed since the first release. Add to these tables whenever a released name changes."""

# Old module: the module that it is now.
MOVED_MODULES: dict[str, str] = {}

# For each current module, an old name in it: the new one. "module:name" is in another module, and "Class.name" is a
# method or attribute of the class that now has that name. "Class.method(name=)" is a keyword argument.
RENAMED: dict[str, dict[str, str]] = {
    "backends.connections": {"connect": "backends.startup:connect"},
    "backends.formats": {"open_format": "backends.startup:open_format", "Migration": "backends.startup:Migration"},
    "copyhound.api.routes.findings": {"get_report": "copyhound.api.routes.reports:get_report"},
    "copyhound.api.routes.licenses": {"licenses_of": "copyhound.compatibility:licenses_of"},
    "workers.fetching": {"retry_seconds": "copyhound.compatibility:retry_seconds"},
    "copyhound.operations.backups": {"restore": "copyhound.operations.restoring:restore_backup"},
}
