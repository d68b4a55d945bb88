"""Copyhound."""
