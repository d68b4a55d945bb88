"""Owners, their credentials, details and quotas, and deleting an owner."""
