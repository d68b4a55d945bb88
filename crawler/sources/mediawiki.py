"""The files uploaded to a MediaWiki site, newest first."""

from collections.abc import Mapping
from typing import Any, ClassVar

from backends.errors import InputRefused
from backends.web.captures import Capture
from crawler.harvest.collector import Collector, Description
from crawler.harvest.markup import clean_text, plain_text
from crawler.harvest.urls import BaseUrl, kind_by_name, kind_by_type
from crawler.sources.api import JsonSource, query_of, same_site_collector, split_seed_url, visits_of, with_query
from crawler.sources.source import SourcePage, TryLater

THUMBNAIL_WIDTH = 1280  # One of Wikimedia's standard widths. It throttles originals, and refuses other widths.
PAGE_SIZE = 50  # MediaWiki scales no more files for one request.
_TEMPORARY_ERRORS = ("maxlag", "ratelimited", "readonly", "internal_api_error_DB")


class MediaWiki(JsonSource):
    """The `mediawiki` source. A seed is any URL on the wiki."""

    service = "MediaWiki"
    obeys_robots = False
    defaults: ClassVar[Mapping[str, str]] = {"user": ""}

    def first(self, seed: str) -> list[str]:
        wiki = split_seed_url(seed)
        folder, _, script = wiki.path.partition(".php")[0].rpartition("/")
        path = f"{folder}/api.php" if script in ("api", "index") and ".php" in wiki.path else "/w/api.php"
        return [
            with_query(
                wiki._replace(path=path, query="").geturl(),
                action="query",
                format="json",
                # Only prop=imageinfo gives thumbnails, and list=allimages does not.
                generator="allimages",
                gaisort="timestamp",
                gaidir="older",
                gailimit=PAGE_SIZE,
                gaiuser=self.options["user"] or None,
                prop="imageinfo",
                iiprop="url|mime|extmetadata",
                iiurlwidth=THUMBNAIL_WIDTH,
            )
        ]

    def instead_of_reading(self, cursor: str, capture: Capture) -> SourcePage | None:
        if capture.status == 404 and "/w/api.php" in cursor:
            return SourcePage(cursors=[cursor.replace("/w/api.php", "/api.php", 1)])
        return None

    def read(self, cursor: str, answer: Any, capture: Capture) -> SourcePage:
        query = query_of(cursor)
        if "error" in answer:
            code, reason = answer["error"].get("code") or "", clean_text(answer["error"].get("info"))
            if code.startswith(_TEMPORARY_ERRORS):
                raise TryLater(f"The wiki is busy: {reason}")
            if code == "urlparamnormal" and "iiurlwidth" in query:  # One file that cannot be scaled fails its batch.
                return SourcePage(cursors=[with_query(cursor, iiurlwidth=None)])
            raise InputRefused(f"The wiki refused to list its files: {reason}")
        visits = visits_of([_file(file, capture) for file in _files(answer, query)])
        if not answer.get("continue"):
            return SourcePage(visits)
        # Each answer's continuation replaces the last one's, which may have had other keys.
        changes: dict[str, object] = dict.fromkeys(("iicontinue", "iistart")) | answer["continue"]
        if "generator" in query and not (changes["iicontinue"] or changes["iistart"]):
            changes["iiurlwidth"] = THUMBNAIL_WIDTH
        return SourcePage(visits, [with_query(cursor, **changes)])


def _files(answer: Any, query: Mapping[str, str]) -> list[Any]:
    if "list" in query:  # A cursor that the first release queued.
        return list(answer["query"]["allimages"])
    # A batch of one file goes on to that file's earlier versions, which its page no longer shows.
    if "iistart" in query or ("query" not in answer and "batchcomplete" in answer):
        return []
    pages = answer["query"]["pages"].values()
    return [page["imageinfo"][0] | {"title": page.get("title")} for page in pages if page.get("imageinfo")]


def _file(file: Any, capture: Capture) -> tuple[Collector, str]:
    url = BaseUrl(capture.url).resolve(file.get("url") or "") or ""
    page = same_site_collector(capture, file.get("descriptionurl"), url)
    kind = kind_by_type(file.get("mime") or "") or kind_by_name(url)
    if kind in ("picture", "video"):
        credit = _metadata_text(file, "Attribution") or _metadata_text(file, "Artist") or _metadata_text(file, "Credit")
        # A video's thumbnail is one still, and a file that cannot be scaled gets an icon of its type.
        thumbnail = file.get("thumburl") if kind == "picture" and "thumberror" not in file else None
        url = thumbnail if thumbnail and "/fileicon" not in thumbnail else url
        page.add(url, Description("", _metadata_text(file, "ImageDescription"), credit), kind)
    return page, file.get("title")


def _metadata_text(file: Any, name: str) -> str:
    value = ((file.get("extmetadata") or {}).get(name) or {}).get("value")
    return plain_text(value) if isinstance(value, str) else ""
