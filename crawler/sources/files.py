"""Sources that are files: on the web, or on the crawler's own disk as `file:` URLs."""

import re
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

from backends.errors import InputRefused, TooLarge
from backends.web.captures import Capture
from crawler.sources.source import SourceRequest

MAX_READ_BYTES = 32 << 20


def read_local(request: SourceRequest) -> Capture:
    """Answer a request for a `file:` URL as a web server would, with its Range header honoured."""
    path = Path(url2pathname(urlsplit(request.url).path))
    if not path.is_file():
        raise InputRefused(f"{path} is not a file on the crawler's machine. Put it there, or serve it over HTTP.")
    try:
        size = path.stat().st_size
        wanted = re.fullmatch(r"bytes=(\d+)-(\d+)", request.headers.get("Range", ""))
        first, last = (int(wanted[1]), min(int(wanted[2]), size - 1)) if wanted else (0, size - 1)
        if last - first >= MAX_READ_BYTES:
            raise TooLarge(f"{path} is larger than {MAX_READ_BYTES >> 20} MiB. Split it into several files.")
        with path.open("rb") as file:
            file.seek(first)
            body = file.read(max(last - first + 1, 0))
    except OSError as error:
        raise InputRefused(f"{path} cannot be read: {error.strerror}.") from error
    if wanted:
        return Capture(request.url, body, 206, [("Content-Range", f"bytes {first}-{last}/{size}")])
    return Capture(request.url, body)


def file_name(url: str) -> str:
    return url2pathname(urlsplit(url).path.rpartition("/")[2]) or url


def require_success(cursor: str, capture: Capture) -> None:
    if capture.status not in (200, 206):
        raise InputRefused(f"{file_name(cursor)} could not be fetched (HTTP {capture.status}). Check its address.")
