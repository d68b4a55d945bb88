"""Asks the Wayback Machine's index since when it has seen a copy's file."""

import base64
import hashlib
import json
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from urllib.parse import urlencode

from backends.connections import Backends
from backends.errors import Unavailable
from backends.web.archives import parse_timestamp, replay_url, wayback_base
from backends.web.client import FetchFailed
from backends.web.rate_limits import HostRateLimiter, HostSlot, retry_after
from rights.accounts.owners import Owners
from rights.evidence.store import WARC, EvidenceStore
from rights.evidence.warc import read_warc
from rights.findings import Finding, Findings
from rights.findings.model import ArchiveDate, Copy
from rights.rules.domains import covers

MAX_FILES = 20  # For one call.
INDEX_DELAY_SECONDS = 2.5  # The index allows 30 calls a minute.
_MAX_WAIT_SECONDS = 20


class ArchiveFailed(Unavailable):
    """The index gave no answer, which is not the same as having no capture."""


def look_up_archive_dates(backends: Backends, findings: Sequence[Finding]) -> int:
    """Look up the findings' files and store the answers. Returns how many files are left that were never looked up.

    Those come first. Raises `ArchiveFailed`, and keeps the answers that it had by then.
    """
    holders: dict[str, list[tuple[Finding, Copy]]] = {}
    own_domains = Owners(backends).get(findings[0].owner_id).domains if findings else ()
    for address in (address for finding in findings for address in finding.each_address):
        for copy in address.copies:
            url = copy.image_url
            # The age of a hotlinked file of the owner's says nothing about the site that shows it.
            if copy.has_own_file and not any(covers(domain, url) for domain in own_domains):
                holders.setdefault(url, []).append((address, copy))
    asked_at = {url: min(_asked_at(address, url) for address, _ in holders[url]) for url in holders}
    in_order = sorted(holders, key=lambda url: (asked_at[url], url))
    for url in in_order[:MAX_FILES]:
        captures = _captures_of(backends, url)
        for address, copy in holders[url]:
            dated = _dated(backends, url, captures, _digest_of(backends, address, copy))
            Findings(backends).note_archive_date(address.id, address.page_url, dated)
    return sum(not asked_at[url] for url in in_order[MAX_FILES:])


def _asked_at(address: Finding, url: str) -> float:
    return next((each.asked_at for each in address.archive_dates if each.url == url), 0)


def _dated(backends: Backends, url: str, captures: list[tuple[str, str]], digest: str | None) -> ArchiveDate:
    if not captures:
        return ArchiveDate(url=url, asked_at=time.time())
    same = [timestamp for timestamp, found in captures if found == digest]
    timestamp = min(same or [timestamp for timestamp, _ in captures])
    return ArchiveDate(
        url=url,
        asked_at=time.time(),
        archived_at=parse_timestamp(timestamp),
        is_same_file=bool(same),
        archive_url=replay_url(backends.settings, timestamp, url),
    )


def _digest_of(backends: Backends, address: Finding, copy: Copy) -> str | None:
    """Return the copy's digest as the index writes it: SHA-1 in base 32."""
    if not copy.evidence_id:
        return None
    media = read_warc(EvidenceStore(backends.blobs).read(address, WARC, copy.evidence_id)).media
    return base64.b32encode(hashlib.sha1(media, usedforsecurity=False).digest()).decode()


def _captures_of(backends: Backends, url: str) -> list[tuple[str, str]]:
    """Return the time and the digest of each version of the file that the archive holds."""
    query = {"url": url, "matchType": "exact", "output": "json", "filter": "statuscode:200", "collapse": "digest"}
    index_url = f"{wayback_base(backends.settings)}/cdx/search/cdx?{urlencode(query | {'limit': '1000'})}"
    try:
        with _rate_limit_slot(HostRateLimiter(backends), index_url):
            answer = backends.http.request(index_url, max_bytes=8 << 20)
    except FetchFailed as failure:
        raise ArchiveFailed(f"The Wayback Machine could not be reached: {failure} Try again later.") from failure
    if answer.status == 429:
        HostRateLimiter(backends).back_off(index_url, retry_after(answer.header("Retry-After")) or 60)
    if answer.status != 200:
        is_excluded = b"AccessControlException" in answer.body[:20_000]
        said = "excludes this site from its archive." if is_excluded else f"answered HTTP {answer.status}. Try later."
        raise ArchiveFailed(f"The Wayback Machine {said}")
    try:
        if not isinstance(table := json.loads(answer.body), list):
            raise TypeError("not a list of rows")
        names, *rows = table or [[]]
        # An error page that was served with status 200 is not the picture.
        entries = (dict(zip(names, row, strict=True)) for row in rows if row)
        files = [each for each in entries if each["statuscode"] == "200" and not each["mimetype"].startswith("text/")]
        return [(each["timestamp"], each["digest"]) for each in files if parse_timestamp(each["timestamp"])]
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        raise ArchiveFailed("The Wayback Machine's index sent an answer that cannot be read. Try later.") from error


@contextmanager
def _rate_limit_slot(hosts: HostRateLimiter, url: str) -> Iterator[None]:
    """Hold a rate-limit slot for the index's host, waiting up to `_MAX_WAIT_SECONDS` for it."""
    deadline = time.monotonic() + _MAX_WAIT_SECONDS
    while not isinstance(slot := hosts.acquire(url, INDEX_DELAY_SECONDS), HostSlot):
        if time.monotonic() + slot > deadline:
            raise ArchiveFailed("The Wayback Machine is busy or has asked for a pause. Try again in a few minutes.")
        time.sleep(slot)
    try:
        yield
    finally:
        hosts.release(slot)
