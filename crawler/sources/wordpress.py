"""A WordPress site's posts, pages and media library, through its REST API.

A picture is credited to the posts and pages that show it. The library adds the uploads that their own post does not
show, since that is where page builders, shops and unused uploads keep theirs.
"""

from typing import Any
from urllib.parse import urlsplit

from backends.redis_store.keys import digest
from backends.web.captures import Capture
from crawler.harvest.collector import Collector, Description, describe_losses
from crawler.harvest.markup import clean_text, plain_text
from crawler.harvest.page import HtmlReader
from crawler.harvest.srcset import SrcsetCandidate, choose_size
from crawler.harvest.urls import kind_by_type, picture_family, web_url
from crawler.sources.api import JsonSource, query_of, same_site_collector, split_seed_url, visits_of, with_query
from crawler.sources.source import SourcePage, SourceRequest

PAGE_SIZE = 100
_API = "/wp/v2/"
_ROUTE = f"{_API}media"
_POST_PARAMETERS = {
    "_embed": "wp:featuredmedia",
    "_fields": "id,link,title,content,_links,_embedded",
}


class WordPress(JsonSource):
    """Reads the REST API.

    An upload's `post` field names only the post that it was uploaded to, so further cursors check whether that post
    shows it.

    These ask for the ids as posts, then as pages, and last for the uploads that neither showed. The uploads still
    to be checked travel in the cursor's fragment, each as "UPLOAD_ID.POST_ID.FILE_DIGEST".
    """

    service = "WordPress"

    def first(self, seed: str) -> list[str]:
        site = split_seed_url(seed)
        url = site._replace(path=site.path.partition("/wp-json")[0].rstrip("/") + "/wp-json" + _ROUTE, query="")
        # Oldest first, so that an upload during the crawl does not shift the pages.
        return [with_query(url.geturl(), per_page=PAGE_SIZE, page=1, orderby="id", order="asc")]

    def request(self, cursor: str) -> SourceRequest:
        return super().request(cursor.partition("#")[0])

    def instead_of_reading(self, cursor: str, capture: Capture) -> SourcePage | None:
        if capture.status == 400 and b"invalid_page_number" in capture.body:
            return SourcePage()
        is_absent = capture.status == 404 or capture.body.lstrip().startswith(b"<")
        if (route := _route_of(cursor)) != "media":
            if not is_absent and capture.status not in (401, 403):
                return None
            if "#" in cursor:
                return _after_check(cursor, set())
            return SourcePage(skipped={f"{route}_not_public": 1})
        if "/wp-json/" in cursor and is_absent:
            # A site without pretty permalinks serves the same API by a parameter.
            return SourcePage(cursors=[with_query(cursor.replace("/wp-json" + _ROUTE, "/"), rest_route=_ROUTE)])
        return None

    def read(self, cursor: str, answer: Any, capture: Capture) -> SourcePage:
        query, cursors = query_of(cursor), []
        if _route_of(cursor) != "media":
            pages = [_post(item, capture) for item in answer]
            if "#" in cursor:
                shown = {
                    f"{item['id']}.{_file_digest(sighting.url)}"
                    for item, (page, _) in zip(answer, pages, strict=True)
                    for sighting in page.finish().sightings
                }
                return _after_check(cursor, shown)
        elif "include" in query:
            return SourcePage(visits_of([_attachment(item, capture) for item in answer]))
        else:
            pages = [_attachment(item, capture) for item in answer if not item.get("post")]
            if attached := [item for item in answer if item.get("post")]:
                uploads = [
                    f"{int(item['id'])}.{int(item['post'])}.{_file_digest(item.get('source_url') or '')}"
                    for item in attached
                ]
                cursors.append(_check_cursor(cursor, "posts", uploads))
            if query["page"] == "1":
                cursors += [_cursor(cursor, route) for route in ("posts", "pages")]
        number = int(query["page"])
        # Private items are dropped after paging, so a short or empty page need not be the last.
        total = capture.header("X-WP-TotalPages")
        if number < int(total) if total else len(answer) == PAGE_SIZE:
            cursors.append(with_query(cursor, page=number + 1))
        partly_read = sum(bool(describe_losses(page.skipped)) for page, _ in pages)
        return SourcePage(visits_of(pages), cursors, skipped={"partly_read_page": partly_read} if partly_read else {})


def _route_of(cursor: str) -> str:
    return (query_of(cursor).get("rest_route") or urlsplit(cursor).path).rpartition("/")[2]


def _cursor(cursor: str, route: str, include: list[str] | None = None) -> str:
    """Return the first page of another route of the same site."""
    if "rest_route" in query_of(cursor):
        url = with_query(cursor, rest_route=_API + route)
    else:
        url = cursor.replace(f"/wp-json{_API}{_route_of(cursor)}?", f"/wp-json{_API}{route}?", 1)
    parameters = dict.fromkeys(_POST_PARAMETERS) if route == "media" else _POST_PARAMETERS
    return with_query(url, page=1, include=",".join(dict.fromkeys(include)) if include else None, **parameters)


def _check_cursor(cursor: str, route: str, uploads: list[str]) -> str:
    return f"{_cursor(cursor, route, [upload.split('.')[1] for upload in uploads])}#{','.join(uploads)}"


def _after_check(cursor: str, shown: set[str]) -> SourcePage:
    """Return the next cursor for the uploads that the checked posts do not show.

    `shown` holds "POST_ID.FILE_DIGEST" for each picture of those posts.
    """
    left = [upload for upload in cursor.partition("#")[2].split(",") if upload.partition(".")[2] not in shown]
    if not left:
        return SourcePage()
    if _route_of(cursor) == "posts":
        return SourcePage(cursors=[_check_cursor(cursor, "pages", left)])
    return SourcePage(cursors=[_cursor(cursor, "media", [upload.partition(".")[0] for upload in left])])


def _file_digest(url: str) -> str:
    """Return a digest that all sizes of an upload share.

    It includes the year and month folders, to tell apart uploads of the same name.
    """
    url = web_url(url) or url
    return digest(*urlsplit(url).path.split("/")[-3:-1], picture_family(url))[:10]


def _post(item: Any, capture: Capture) -> tuple[Collector, str | None]:
    page = same_site_collector(capture, item.get("link"))
    for featured in (item.get("_embedded") or {}).get("wp:featuredmedia") or []:
        _add_upload(featured, page)
    HtmlReader(page).read((item.get("content") or {}).get("rendered") or "")
    return page, _rendered(item, "title")


def _attachment(item: Any, capture: Capture) -> tuple[Collector, str | None]:
    page = same_site_collector(capture, item.get("link"), item.get("source_url"))
    _add_upload(item, page)
    return page, _rendered(item, "title")


def _add_upload(item: Any, page: Collector) -> None:
    original = item.get("source_url") or ""
    # PHP writes an empty object as [].
    details = item.get("media_details") or {}
    notes = details.get("image_meta") or {}
    credit = notes.get("credit") or notes.get("copyright")
    description = Description(clean_text(item.get("alt_text")), _rendered(item, "caption"), clean_text(credit))
    if kind := kind_by_type(item.get("mime_type") or "image/"):
        page.add(_good_size(original, details), description, kind)


def _good_size(original: str, details: Any) -> str:
    """Return the URL of the original, or of a smaller size that is large enough. Cropped sizes are ignored."""
    if not (details.get("width") and details.get("height")):
        return original
    shape = int(details["height"]) / int(details["width"])
    sizes = [
        SrcsetCandidate(size["source_url"], int(size["width"]))
        for size in (details.get("sizes") or {}).values()
        if size.get("source_url") and abs(int(size.get("width") or 0) * shape - int(size.get("height") or 9)) <= 2
    ]
    return choose_size([SrcsetCandidate(original, int(details["width"])), *sizes]) or original


def _rendered(item: Any, name: str) -> str:
    return plain_text((item.get(name) or {}).get("rendered") or "")
