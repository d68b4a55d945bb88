"""Reads the previews that are stored for works and for rejected pictures."""

from backends.blobs import BlobStore
from matcher.decoding import Picture, decode


def read_preview(blobs: BlobStore, name: str) -> Picture:
    """Decode a stored preview."""
    return decode(blobs.get(name)).frames[0]
