"""A WordPress site's media library, through its REST API."""

from typing import Any

from backends.captures import Capture
from crawler.harvest.collector import Collector, Description
from crawler.harvest.markup import plain_text, tidy
from crawler.harvest.srcset import Size, good_size
from crawler.harvest.urls import kind_by_type
from crawler.sources.api import JsonSource, own_page, query_of, visits_of, web_address, with_query
from crawler.sources.source import SourcePage

PAGE_SIZE = 100
_ROUTE = "/wp/v2/media"


class WordPress(JsonSource):
    service = "WordPress"

    def first(self, seed: str) -> list[str]:
        site = web_address(seed)
        url = site._replace(path=site.path.partition("/wp-json")[0].rstrip("/") + "/wp-json" + _ROUTE, query="")
        # Oldest first, so that an upload during the crawl does not shift the pages.
        return [with_query(url.geturl(), per_page=PAGE_SIZE, page=1, orderby="id", order="asc")]

    def instead_of_reading(self, cursor: str, capture: Capture) -> SourcePage | None:
        if capture.status == 400 and query_of(cursor)["page"] != "1":
            return SourcePage()
        if "/wp-json/" in cursor and (capture.status == 404 or capture.body.lstrip().startswith(b"<")):
            # A site without pretty permalinks serves the same API by a parameter.
            return SourcePage(cursors=[with_query(cursor.replace("/wp-json" + _ROUTE, "/"), rest_route=_ROUTE)])
        return None

    def read(self, cursor: str, answer: Any, capture: Capture) -> SourcePage:
        visits = visits_of([_attachment(item, capture) for item in answer])
        number = int(query_of(cursor)["page"])
        # Private items are dropped after paging, so a short or empty page need not be the last.
        total = capture.header("X-WP-TotalPages")
        has_more = number < int(total) if total else len(answer) == PAGE_SIZE
        return SourcePage(visits, [with_query(cursor, page=number + 1)] if has_more else [])


def _attachment(item: Any, capture: Capture) -> tuple[Collector, str]:
    original = item.get("source_url") or ""
    page = own_page(capture, item.get("link"), original)
    # PHP writes an empty object as [].
    details = item.get("media_details") or {}
    notes = details.get("image_meta") or {}
    credit = notes.get("credit") or notes.get("copyright")
    description = Description(tidy(item.get("alt_text")), _rendered(item, "caption"), tidy(credit))
    if kind := kind_by_type(item.get("mime_type") or "image/"):
        page.add(_good_size(original, details), description, kind)
    return page, _rendered(item, "title")


def _good_size(original: str, details: Any) -> str:
    """The original, or a smaller size that is large enough. Themes also register crops, which will not do."""
    if not (details.get("width") and details.get("height")):
        return original
    shape = int(details["height"]) / int(details["width"])
    sizes = [
        Size(size["source_url"], int(size["width"]))
        for size in (details.get("sizes") or {}).values()
        if size.get("source_url") and abs(int(size.get("width") or 0) * shape - int(size.get("height") or 9)) <= 2
    ]
    return good_size([Size(original, int(details["width"])), *sizes]) or original


def _rendered(item: Any, name: str) -> str:
    return plain_text((item.get(name) or {}).get("rendered") or "")
