"""Email: the outbox, owners' addresses, alerts, and links that confirm an address or set a password."""
