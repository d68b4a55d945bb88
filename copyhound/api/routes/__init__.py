"""One module for each kind of record under `/api/v1`."""
