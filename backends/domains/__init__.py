"""Hosts, registrable domains, and the party that answers for a page."""
