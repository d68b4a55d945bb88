"""Public photos on Flickr, by member, tag or search, with the operator's API key."""

import re
from collections.abc import Mapping
from typing import Any, ClassVar
from urllib.parse import quote, unquote

from backends.errors import InputRefused
from backends.web.captures import Capture
from crawler.harvest.collector import Collector, Description
from crawler.harvest.markup import clean_text, plain_text
from crawler.sources.api import JsonSource, UnexpectedAnswer, query_of, split_seed_url, visits_of, with_query
from crawler.sources.source import SourcePage, SourceRequest, TryLater

PAGE_SIZE = 500
MAX_RESULTS_PER_SEARCH = 4000  # Past this, Flickr repeats results.
_SIZES = ("url_l", "url_c", "url_z", "url_o", "url_m")  # In order of preference; url_l is 1024 pixels long.
_LOOKUP = "flickr.urls.lookupUser"
# The search API is down (10), the service is down (105), or an operation failed for a temporary reason (106).
_TEMPORARY_CODES = ("10", "105", "106")


class Flickr(JsonSource):
    """The `flickr` source. A seed is the URL of a member, a tag or a search."""

    service = "Flickr"
    obeys_robots = False
    delay = 1.1  # A key may make 3,600 calls an hour.
    defaults: ClassVar[Mapping[str, str]] = {"endpoint": "https://api.flickr.com/services/rest/"}

    def first(self, seed: str) -> list[str]:
        if not self.settings.flickr_key:
            raise InputRefused("The flickr source needs your API key. Set COPYHOUND_FLICKR_KEY.")
        path = split_seed_url(seed).path
        if tag := re.match(r"/photos/tags/([^/]+)", path):
            return [self._search(tags=unquote(tag[1]))]
        if member := re.match(r"/(?:photos|people)/([^/]+)", path):
            return [self._call(_LOOKUP, url=f"https://www.flickr.com/photos/{member[1]}/")]
        query = query_of(seed)
        if terms := {name: query[name] for name in ("text", "tags", "user_id") if name in query}:
            return [self._search(**terms)]
        raise InputRefused(
            f"{seed!r} names no Flickr member, tag or search. Give https://www.flickr.com/ and then "
            "photos/MEMBER, photos/tags/TAG or search/?text=WORDS."
        )

    def request(self, cursor: str) -> SourceRequest:
        return super().request(with_query(cursor, api_key=self.settings.flickr_key))

    def parse(self, cursor: str, capture: Capture) -> SourcePage:
        try:
            return super().parse(cursor, capture)
        except UnexpectedAnswer as error:
            if self.options["endpoint"] != self.defaults["endpoint"]:
                raise
            raise TryLater("Flickr did not answer with JSON.") from error

    def read(self, cursor: str, answer: Any, capture: Capture) -> SourcePage:
        if answer["stat"] != "ok":
            if str(answer.get("code")) in _TEMPORARY_CODES:
                raise TryLater(f"Flickr error {answer['code']}: {clean_text(answer.get('message'))}")
            raise InputRefused(
                f"Flickr refused: {clean_text(answer['message'])}. Check the seed and COPYHOUND_FLICKR_KEY."
            )
        if query_of(cursor)["method"] == _LOOKUP:
            return SourcePage(cursors=[self._search(user_id=answer["user"]["id"])])
        results = answer["photos"]
        return SourcePage(visits_of([_photo(photo) for photo in results["photo"]]), _next_cursors(cursor, results))

    def _call(self, method: str, **parameters: object) -> str:
        endpoint = split_seed_url(self.options["endpoint"]).geturl()
        return with_query(endpoint, method=method, format="json", nojsoncallback=1, **parameters)

    def _search(self, **terms: str) -> str:
        extras = ",".join(("date_upload", "description", *_SIZES))
        return self._call(
            "flickr.photos.search", sort="date-posted-desc", extras=extras, per_page=PAGE_SIZE, page=1, **terms
        )


def _next_cursors(cursor: str, results: Any) -> list[str]:
    asked = query_of(cursor)
    number = int(asked["page"])
    if not results["photo"] or number >= int(results["pages"]):
        return []
    if number * PAGE_SIZE < MAX_RESULTS_PER_SEARCH:
        return [with_query(cursor, page=number + 1)]
    # Start a new search at the oldest upload so far. That second is asked for again, as others may share it.
    oldest = int(results["photo"][-1]["dateupload"])
    if "max_upload_date" in asked:
        oldest = min(oldest, int(asked["max_upload_date"]) - 1)
    return [with_query(cursor, page=1, max_upload_date=oldest)]


def _photo(photo: Any) -> tuple[Collector, str]:
    page = Collector(f"https://www.flickr.com/photos/{quote(photo['owner'], safe='@')}/{quote(str(photo['id']))}/")
    caption = plain_text((photo.get("description") or {}).get("_content") or "")
    page.add(next((photo[size] for size in _SIZES if photo.get(size)), ""), Description("", caption))
    return page, str(photo.get("title") or "")
