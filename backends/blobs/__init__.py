"""Where originals, evidence and other large bytes are kept: a folder or S3."""

import re
from pathlib import Path
from urllib.parse import unquote, urlsplit

from backends.blobs.folder import FolderStore
from backends.blobs.store import BlobStore
from backends.errors import InputRefused

__all__ = ["BlobStore", "open_blobs"]


def open_blobs(url: str) -> BlobStore:
    """Return the blob store for a folder path, a file:// URL or an s3:// URL."""
    scheme = url.strip().partition("://")[0].lower()
    if scheme == "file":
        return FolderStore(Path(unquote(urlsplit(url).path)))
    if scheme == "s3" and "://" in url:
        from backends.blobs.s3 import S3Store

        return S3Store(url)
    # A mistyped S3 URL must not become a folder that is named after its secret.
    if "://" in url or re.match(r"s3:|[^/]+:.*@", url, re.IGNORECASE):
        raise InputRefused("COPYHOUND_BLOB_URL must be a folder or s3://bucket/prefix.")
    return FolderStore(Path(url).expanduser().resolve())
