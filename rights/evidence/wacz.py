"""Captures as one WACZ 1.1.1 file, which replay tools open. The WARCs go in unchanged, so their timestamps hold."""

import hashlib
import io
import json
import re
import zipfile
from typing import IO, Any
from urllib.parse import urlsplit

from warcio.archiveiterator import ArchiveIterator

from rights.evidence.warc import SOFTWARE

ARCHIVE_FOLDER = "archive/"
_PAGES_HEADER = {"format": "json-pages-1.0", "id": "pages", "title": "All Pages"}


class WaczWriter:
    """Writes captures into a WACZ file. Call `finish` after the last one."""

    def __init__(self, file: IO[bytes]) -> None:
        self._archive = zipfile.ZipFile(file, "w")
        self._resources: list[dict[str, Any]] = []
        self._index: list[str] = []
        self._pages: list[dict[str, str]] = []

    @property
    def is_empty(self) -> bool:
        return not self._pages

    def add(self, capture_id: str, warc: bytes, title: str) -> None:
        """Add a capture. Its first response, which is the page if it has one, is listed as an entry point."""
        name, responses = f"{capture_id}.warc.gz", []
        self._write(ARCHIVE_FOLDER + name, warc)
        records = ArchiveIterator(io.BytesIO(warc))
        for record in records:
            if record.rec_type != "response":
                continue
            url, date = record.rec_headers["WARC-Target-URI"], record.rec_headers["WARC-Date"]
            entry = {
                "url": url,
                "mime": record.http_headers.get_header("Content-Type", "").partition(";")[0].strip(),
                "status": record.http_headers.get_statuscode(),
                "digest": record.rec_headers["WARC-Payload-Digest"],
                "offset": str(records.get_record_offset()),
                "length": str(records.get_record_length()),
                "filename": name,
            }
            self._index.append(f"{_search_key(url)} {re.sub('[^0-9]', '', date)[:14]} {json.dumps(entry)}\n")
            responses.append({"id": capture_id, "url": url, "ts": date, "title": title or url})
        self._pages += responses[:1]

    def finish(self, title: str, created: str) -> None:
        self._write("indexes/index.cdxj", "".join(sorted(self._index)).encode())
        pages = "".join(f"{json.dumps(page)}\n" for page in (_PAGES_HEADER, *self._pages))
        self._write("pages/pages.jsonl", pages.encode())
        package = {"profile": "data-package", "wacz_version": "1.1.1", "software": SOFTWARE, "title": title}
        described = json.dumps(package | {"created": created, "resources": self._resources}, indent=1).encode()
        self._archive.writestr("datapackage.json", described)
        digest = {"path": "datapackage.json", "hash": _hash(described)}
        self._archive.writestr("datapackage-digest.json", json.dumps(digest))
        self.close()

    def close(self) -> None:
        self._archive.close()

    def _write(self, path: str, data: bytes) -> None:
        self._archive.writestr(path, data)
        name = path.rpartition("/")[2]
        self._resources.append({"name": name, "path": path, "type": "file", "hash": _hash(data), "bytes": len(data)})


def _hash(data: bytes) -> str:
    return f"sha256:{hashlib.sha256(data).hexdigest()}"


def _search_key(url: str) -> str:
    """Return the URL in the sortable form that CDXJ indexes use (SURT), such as `org,example)/a?b=1`."""
    try:
        parts = urlsplit(url.lower().replace(" ", "%20"))
        host = ",".join(reversed(re.sub(r"^www\d*\.", "", parts.hostname or "").split(".")))
        port = f":{parts.port}" if parts.port not in (None, 80, 443) else ""
    except ValueError:
        return url.replace(" ", "%20")
    query = f"?{'&'.join(sorted(parts.query.split('&')))}" if parts.query else ""
    return f"{host}{port}){parts.path or '/'}{query}"
