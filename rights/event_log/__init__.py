"""The append-only log of events, which webhooks deliver and `/events` lists."""
