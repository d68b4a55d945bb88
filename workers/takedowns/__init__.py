"""Decides whether a copy is gone from its page, and whether its file is still served."""
