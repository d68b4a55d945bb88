"""Decides from pixels whether a candidate really is in a picture."""
