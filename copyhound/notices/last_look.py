"""Looks at a notice's pages once more before it is sent, since the last visit may be days old."""

from contextlib import suppress

from backends.connections import Backends
from backends.errors import Conflict, NotFound
from backends.web.captures import Capture
from backends.web.client import FetchFailed
from copyhound.operations.rechecking import start_recheck
from crawler.harvest.documents import harvest
from rights.contacts.lookups import PageFetcher
from rights.evidence.store import WARC, EvidenceStore
from rights.evidence.warc import read_warc
from rights.notices.checks import named_uses
from rights.notices.listing import ListedUse
from rights.notices.model import Draft

MAX_PAGES = 10
MAX_SECONDS = 15
_GONE = (404, 410)


def refuse_if_gone(backends: Backends, draft: Draft) -> None:
    """Tries the pages that were seen longest ago. One that cannot be fetched is not thereby gone."""
    fetch, responses = PageFetcher(backends, MAX_SECONDS), dict[str, Capture | None]()

    def response(url: str, **options: int) -> Capture | None:
        if url not in responses:
            responses[url] = None
            with suppress(FetchFailed):
                responses[url] = fetch(url, **options)
        return responses[url]

    def is_gone(use: ListedUse) -> bool:
        if use.is_dropped:
            return bool((file := response(use.url, max_bytes=1)) and file.status in _GONE)
        image_url = use.address.image_url
        if (page := response(use.address.page_url)) and (page.status in _GONE or _has_dropped(backends, use, page)):
            return True
        # An address with a query may be signed, and have expired while the page shows the picture under a new one.
        file = response(image_url, max_bytes=1) if image_url in use.files and "?" not in image_url else None
        return bool(file and file.status in _GONE)

    live = [use for use in named_uses(draft.text, draft.listing) if not use.is_supplied]
    if gone := list(filter(is_gone, sorted(live, key=lambda use: use.address.last_seen)[:MAX_PAGES])):
        pages = list(dict.fromkeys(use.url for use in gone))
        with suppress(Conflict):
            start_recheck(backends, f"{draft.case_id}:notice", [use.address for use in gone])
        raise Conflict(
            f"Nothing was sent, because the copy seems to be gone from {pages[0]}"
            f"{f' and {len(pages) - 1} more' if pages[1:] else ''}. Copyhound is checking that now. "
            "Read the notice again in a few minutes."
        )


def _has_dropped(backends: Backends, use: ListedUse, page: Capture) -> bool:
    """Only if the captured markup named the file. A picture that a script or a stylesheet adds is never in it."""
    copy = use.address.copies[0]
    if (
        page.status != 200
        or copy.match.get("seen_in") == "browser"
        or "</html" not in page.body[-5000:].decode("latin-1").lower()
    ):
        return False
    with suppress(NotFound, FetchFailed):
        before = read_warc(EvidenceStore(backends.blobs).read(use.address, WARC, copy.evidence_id)).page or b""
        wanted = copy.image_url.partition("?")[0]
        captured = Capture(use.address.page_url, before, headers=page.headers)
        return wanted in _files_in(captured) and wanted not in _files_in(page)
    return False


def _files_in(page: Capture) -> set[str]:
    return {sighting.url.partition("?")[0] for sighting in harvest(page).sightings}
