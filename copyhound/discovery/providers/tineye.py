"""TinEye's search API."""

from dataclasses import replace

from urllib3 import encode_multipart_formdata

from copyhound.discovery.providers.provider import (
    Answer,
    Hit,
    Provider,
    ProviderError,
    Query,
    error_for,
    json_object,
    objects_in,
)

PAGE_SIZE, MAX_PAGES = 100, 5


class TinEye(Provider):
    """Searches by picture, and returns the backlinks of up to `MAX_PAGES` pages of matches."""

    title = "TinEye"
    default_url = "https://api.tineye.com"

    def search(self, query: Query) -> Answer:
        body, content_type = encode_multipart_formdata(
            {
                "image_upload": ("image.jpg", query.picture, "image/jpeg"),
                "offset": str(query.offset),
                "limit": str(PAGE_SIZE),
                "sort": "score",
                "order": "desc",
            }
        )
        reply = self.request("/rest/search/", body, {"Content-Type": content_type, "x-api-key": self.key})
        document = json_object(reply)
        if (code := reply.status if reply.status >= 300 else int(document.get("code", 200))) != 200:
            messages = document.get("messages") or []
            message = " ".join(map(str, messages)) if isinstance(messages, list) else messages
            raise error_for(reply, message, "picture_refused" if code == 400 else "", code)
        matches = objects_in(document["results"]["matches"])
        # A match's own `image_url` is TinEye's copy. In a backlink, `backlink` is the page and `url` the picture.
        links = [link for match in matches for link in objects_in(match["backlinks"])]
        hits = [
            Hit(link["backlink"], "page", link.get("url") or "")
            if link.get("backlink")
            else Hit(link["url"], "picture")
            for link in links
        ]
        seen, total = query.offset + len(matches), int((document.get("stats") or {}).get("total_results", 0))
        if seen >= total:
            return Answer(hits)
        if not seen:
            raise ProviderError("empty_reply", f"It counts {total:,} matches and lists none.")
        if not matches or query.page >= MAX_PAGES:
            return Answer(hits, warning=f"Only the best {seen:,} of {total:,} matches of a work were read.")
        return Answer(hits, replace(query, page=query.page + 1, offset=seen))
