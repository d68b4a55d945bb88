"""Where originals, evidence and other large bytes are kept: a folder or S3."""

from pathlib import Path
from urllib.parse import unquote, urlsplit

from backends.blobs.folder import FolderStore
from backends.blobs.store import BlobStore
from backends.errors import InputRefused

__all__ = ["BlobStore", "open_blobs"]


def open_blobs(url: str) -> BlobStore:
    if "://" not in url:
        return FolderStore(Path(url).expanduser().resolve())
    parts = urlsplit(url)
    if parts.scheme == "file":
        return FolderStore(Path(unquote(parts.path)))
    if parts.scheme == "s3":
        from backends.blobs.s3 import S3Store

        return S3Store(url)
    raise InputRefused(f"COPYHOUND_BLOB_URL must be a folder or s3://bucket/prefix, not a {parts.scheme}:// address.")
