"""The files uploaded to a MediaWiki site, newest first."""

from collections.abc import Mapping
from typing import Any, ClassVar

from backends.captures import Capture
from backends.errors import InputRefused
from crawler.harvest.collector import Collector, Description
from crawler.harvest.markup import plain_text, tidy
from crawler.harvest.urls import Base, kind_by_name, kind_by_type
from crawler.sources.api import JsonSource, own_page, visits_of, web_address, with_query
from crawler.sources.source import SourcePage


class MediaWiki(JsonSource):
    service = "MediaWiki"
    obeys_robots = False
    defaults: ClassVar[Mapping[str, str]] = {"user": ""}

    def first(self, seed: str) -> list[str]:
        wiki = web_address(seed)
        folder, _, script = wiki.path.partition(".php")[0].rpartition("/")
        path = f"{folder}/api.php" if script in ("api", "index") and ".php" in wiki.path else "/w/api.php"
        return [
            with_query(
                wiki._replace(path=path, query="").geturl(),
                action="query",
                format="json",
                list="allimages",
                aisort="timestamp",
                aidir="older",
                ailimit=500,
                aiprop="url|mime|extmetadata",
                aiuser=self.options["user"] or None,
            )
        ]

    def instead_of_reading(self, cursor: str, capture: Capture) -> SourcePage | None:
        if capture.status == 404 and "/w/api.php" in cursor:
            return SourcePage(cursors=[cursor.replace("/w/api.php", "/api.php", 1)])
        return None

    def read(self, cursor: str, answer: Any, capture: Capture) -> SourcePage:
        if "error" in answer:
            raise InputRefused(f"The wiki refused to list its files: {tidy(answer['error'].get('info'))}")
        visits = visits_of([_file(file, capture) for file in answer["query"]["allimages"]])
        return SourcePage(visits, [with_query(cursor, **answer["continue"])] if answer.get("continue") else [])


def _file(file: Any, capture: Capture) -> tuple[Collector, str]:
    url = Base(capture.url).resolve(file.get("url") or "") or ""
    page = own_page(capture, file.get("descriptionurl"), url)
    kind = kind_by_type(file.get("mime") or "") or kind_by_name(url)
    if kind in ("picture", "video"):
        credit = _note(file, "Attribution") or _note(file, "Artist") or _note(file, "Credit")
        page.add(url, Description("", _note(file, "ImageDescription"), credit), kind)
    return page, file.get("title")


def _note(file: Any, name: str) -> str:
    value = ((file.get("extmetadata") or {}).get(name) or {}).get("value")
    return plain_text(value) if isinstance(value, str) else ""
