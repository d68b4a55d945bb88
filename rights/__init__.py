"""Owners, works, licenses, verdicts, findings, events and notices."""
