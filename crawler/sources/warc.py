"""WARC files, Common Crawl's among them, read a slice at a time by byte range.

Each slice is a cursor of its own, so an archive of any size takes little memory, and a crawl that stops goes on
from the slice it had reached.
"""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar
from urllib.parse import urljoin

from backends.errors import InputRefused
from backends.web.captures import Capture
from crawler.fetching.stylesheets import StylesheetPictures
from crawler.harvest import harvest
from crawler.harvest.collector import describe_losses, limits_in
from crawler.harvest.documents import gunzipped
from crawler.sources.files import MAX_READ_BYTES, file_name, require_success
from crawler.sources.source import PageMedia, Source, SourcePage, SourceRequest
from crawler.sources.warc_records import captures_in, spans, whole_records

_MAX_UNPACKED_BYTES_PER_SLICE = 64 << 20
_PADDING = b"\0\r\n "
_MAX_MARKER_BYTES = 12  # A slice may end inside the bytes that mark a record's start.


class Warc(Source):
    """The `warc` source. A seed is the URL of a WARC file, or of a list of them such as warc.paths.gz."""

    obeys_robots = False
    defaults: ClassVar[Mapping[str, str]] = {"files": "1"}
    slice_bytes = 4 << 20
    max_slice_bytes = MAX_READ_BYTES

    def first(self, seed: str) -> list[str]:
        if not re.fullmatch("[1-9][0-9]{0,8}", self.options["files"]):
            raise InputRefused("The option files must be a whole number above 0: how many listed archives to read.")
        return [seed if _lists_archives(seed) else _cursor(seed, 0, self.slice_bytes)]

    def request(self, cursor: str) -> SourceRequest:
        url, _, byte_range = cursor.partition("#")
        return SourceRequest(url, {"Accept-Encoding": "identity"} | ({"Range": byte_range} if byte_range else {}))

    def parse(self, cursor: str, capture: Capture) -> SourcePage:
        if capture.status == 416:
            return SourcePage()
        require_success(cursor, capture)
        if _lists_archives(cursor):
            return self._listed(cursor, capture)
        first, last = map(int, cursor.rpartition("=")[2].split("-"))
        # A server that knows no ranges sends the whole file.
        data = capture.body if capture.status == 206 else capture.body[first:]
        total = (capture.header("Content-Range") or "").rpartition("/")[2]
        is_last = first + len(data) >= int(total) if total.isdecimal() else len(data) != last - first + 1
        captures, skipped, resume = _read_slice(data, first == 0, is_last)
        if first == 0 and next(spans(data), None) is None:
            raise InputRefused(f"{file_name(cursor)} is not a WARC file. Give a .warc or .warc.gz file.")
        cursors = []
        if resume:
            cursors = [_cursor(cursor, first + resume, self.slice_bytes)]
        elif resume == 0 and last - first + 1 < self.max_slice_bytes:
            cursors = [_cursor(cursor, first, self.max_slice_bytes)]
        else:
            if resume == 0:
                skipped["oversized_record"] += 1
            if not is_last:
                cursors = [_cursor(cursor, first + max(len(data) - _MAX_MARKER_BYTES, 1), self.slice_bytes)]
        visits = _visits(captures, skipped, file_name(cursor))
        return SourcePage(visits, cursors, skipped=dict(skipped))

    def _listed(self, cursor: str, capture: Capture) -> SourcePage:
        if (listed := gunzipped(capture.body)) is None:
            raise InputRefused(f"{file_name(cursor)} is damaged or cut off. Try it again.")
        paths = listed.decode("utf-8-sig", "replace").split()
        paths = [path for path in paths if re.fullmatch(r"\w[\w./-]*\.warc(\.gz)?", path)]
        if not paths or cursor.startswith("file:"):
            raise InputRefused(f"{file_name(cursor)} lists no archives on its own host. Give the URL of warc.paths.gz.")
        wanted = paths[: int(self.options["files"])]
        return SourcePage(cursors=[_cursor(urljoin(cursor, f"/{path}"), 0, self.slice_bytes) for path in wanted])


def _lists_archives(url: str) -> bool:
    return file_name(url).endswith((".paths", ".paths.gz"))


def _cursor(url: str, first: int, length: int) -> str:
    return f"{url.partition('#')[0]}#bytes={first}-{first + length - 1}"


def _read_slice(data: bytes, is_first: bool, is_last: bool) -> tuple[list[Capture], Counter[str], int | None]:
    """Return the responses, what was skipped, and where the first record still to be read starts, if there is one."""
    captures: list[Capture] = []
    skipped: Counter[str] = Counter()
    unpacked = 0
    expected = 0 if is_first else None  # Where the next record should start. Unknown after damage.
    for span in spans(data):
        if expected is not None and data[expected : span.start].strip(_PADDING):
            skipped["unreadable_record"] += 1
        if (span.end is None and not is_last) or unpacked >= _MAX_UNPACKED_BYTES_PER_SLICE:
            return captures, skipped, span.start
        records, is_whole = whole_records(span.record) if span.record else ([], False)
        if span.end is None or not is_whole:
            skipped["unreadable_record" if span.end else "truncated_record"] += 1
        for found in map(captures_in, records):
            if found is None:
                skipped["unreadable_record"] += 1
            captures += found or []
            unpacked += sum(len(capture.body) for capture in found or [])
            if unpacked >= 2 * _MAX_UNPACKED_BYTES_PER_SLICE:  # One member that holds many records cannot be resumed.
                skipped["oversized_record"] += 1
                break
        unpacked += 0 if span.record else MAX_READ_BYTES
        expected = span.end if span.record else None
    rest = b"" if expected is None else data[expected:].strip(_PADDING)
    if len(rest) > (0 if is_last else _MAX_MARKER_BYTES):
        skipped["truncated_record" if is_last else "unreadable_record"] += 1
    return captures, skipped, None


def _visits(captures: list[Capture], skipped: Counter[str], archive: str) -> list[PageMedia]:
    """Return each page's media, with the pictures' bytes if the slice holds them.

    A picture that no page shows is reported as a page of its own.
    """
    harvests = [(capture, harvest(capture)) for capture in captures]
    for _, found in harvests:
        skipped.update(["partly_read_page"] if describe_losses(found.skipped) else [])
        skipped.update(f"over the limit of {limit}" for limit in limits_in(found.skipped))
    archived = {
        capture.url: capture.body
        for capture, found in harvests
        if [sighting.url for sighting in found.sightings] == [capture.url] and not capture.body.startswith(b"#EXTM3U")
    }
    styles = {
        capture.url: StylesheetPictures(capture, found.sightings)
        for capture, found in harvests
        if capture.media_type == "text/css"
    }
    shown = {
        capture.url: found.sightings
        + [sighting for url in found.stylesheets if url in styles for sighting in styles[url].shown_in(capture.body)]
        for capture, found in harvests
        if capture.url not in styles
    }
    claimed = {sighting.url for url, sightings in shown.items() if url not in archived for sighting in sightings}
    return [
        PageMedia(
            capture.url,
            found.title,
            [replace(sighting, data=archived.get(sighting.url, sighting.data)) for sighting in shown[capture.url]],
            None if capture.url in archived else capture,
            archive,
            capture.fetched_at,
        )
        for capture, found in harvests
        if shown.get(capture.url) and not (capture.url in archived and capture.url in claimed)
    ]
