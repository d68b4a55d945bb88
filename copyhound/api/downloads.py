"""Responses that are files. Only pictures that Copyhound itself encoded are shown; all else is a download."""

import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, BinaryIO
from urllib.parse import quote

from fastapi.responses import Response, StreamingResponse

BYTES = "application/octet-stream"


def file_route_options(*media_types: str) -> dict[str, Any]:
    """Return the route decorator's arguments that declare a file response of these media types in OpenAPI."""
    return {"response_class": Response, "responses": {200: {"content": {kind: {} for kind in media_types}}}}


def picture(data: bytes, media_type: str = "image/jpeg") -> Response:
    return Response(data, 200, {"Cache-Control": "private, max-age=3600", "Vary": "Cookie, Authorization"}, media_type)


def download(data: bytes, name: str, media_type: str) -> Response:
    return Response(data, 200, _attached(name), media_type)


def large_download(write: Callable[[Path], object], name: str, media_type: str = BYTES) -> Response:
    """Stream the file that `write` makes. It is unlinked first, so a broken connection leaves nothing on disk."""
    with tempfile.TemporaryDirectory(prefix="copyhound-") as folder:
        write(path := Path(folder, "download"))
        size, file = path.stat().st_size, path.open("rb")
    return StreamingResponse(_chunks(file), 200, _attached(name) | {"Content-Length": str(size)}, media_type)


def evidence_download(write_zip: Callable[[IO[bytes]], str], subject_id: str, audience: str) -> Response:
    """Stream the evidence ZIP that `write_zip` writes. The manifest's SHA-256, which it returns, goes in a header."""
    headers = {}

    def write(path: Path) -> None:
        with path.open("wb") as file:
            headers["X-Manifest-SHA256"] = write_zip(file)

    name = f"{subject_id}{'-other-side' if audience == 'other_side' else ''}.zip"
    response = large_download(write, name, "application/zip")
    response.headers.update(headers)
    return response


def _chunks(file: BinaryIO) -> Iterator[bytes]:
    with file:
        yield from iter(lambda: file.read(2**20), b"")


def _attached(name: str) -> dict[str, str]:
    return {
        "Content-Disposition": f"attachment; filename*=UTF-8''{quote(name, safe='', errors='replace')}",
        "Content-Security-Policy": "default-src 'none'; sandbox",
    }
