"""Text search for pictures on a SearXNG instance. No picture is sent."""

import re
from dataclasses import replace
from pathlib import PurePosixPath
from urllib.parse import urlencode, urljoin

from copyhound.discovery.providers.provider import (
    Answer,
    Hit,
    Provider,
    ProviderError,
    Query,
    error_for,
    json_object,
    objects_in,
    require_urls,
)
from rights.catalog.works import Work
from rights.texts import folded

# The reply does not say whether more follows, so the next page is asked for only after a long one.
FULL_PAGE, MAX_PAGES = 20, 2
MAX_QUERY_CHARACTERS = 200
# What cameras, phones and editors call a file. A name with nothing else in it is shared by millions of pictures.
_GENERIC_WORD = re.compile(
    r"img|dsc[fn]?|dji|pxl|gopr|mg|mvi|vid|pict?|image|photo|picture|video|scan|untitled|screen(?:shot)?|shot|whatsapp"
    r"|copy|final|edit(?:ed)?|export|web|small|large|hdr|pano|enhanced|nr|at|[ap]m|jpe?g|png|unknown"
)
_HASH = re.compile(r"[0-9a-f-]{16,}")
# SearXNG reads a word that starts with one of these as a command, such as "!!g" for "redirect to Google".
_COMMAND_MARKS = re.compile(r"(?<!\S)[!:<?]+")


class Searxng(Provider):
    """Searches for a work's title, creator, credit line and file name, each as a quoted phrase."""

    title = "SearXNG"
    needs_key = False
    sends_picture = False
    default_budget = 10_000

    def queries(self, work: Work) -> list[Query]:
        stem = PurePosixPath(work.file_name).stem
        texts = [text for text in (work.title, work.creator, work.credit) if _is_distinctive(text)]
        # A one-word file name such as "sunset" says less than the title, which it usually is.
        if _is_distinctive(stem) and len(re.findall(r"[^\W\d_]+|\d+", stem)) > 1:
            texts.append(stem)
        phrases = {folded(text): _phrase(text) for text in reversed(texts)}
        return [Query(phrase) for phrase in reversed(phrases.values())]

    def search(self, query: Query) -> Answer:
        wanted = {"q": query.text, "format": "json", "categories": "images", "pageno": query.page}
        reply = self.request(f"/search?{urlencode(wanted)}")
        document = json_object(reply)
        if reply.status == 403:
            raise error_for(reply, "Add `json` to `search.formats` in the instance's settings.yml.", "request_refused")
        if reply.status >= 300:
            raise error_for(reply, document.get("error"))
        results = require_urls(objects_in(document.get("results")), "url")
        failed = "; ".join(": ".join(map(str, engine)) for engine in document.get("unresponsive_engines") or [])
        if failed and not results and query.page == 1:
            raise ProviderError("outage", f"It has no results, and engines failed ({failed}).")
        hits = [Hit(result["url"], "page", _picture_of(result["url"], result.get("img_src"))) for result in results]
        has_more = len(results) >= FULL_PAGE and query.page < MAX_PAGES
        warning = f"Some engines failed ({failed})." if failed else ""
        return Answer(hits, replace(query, page=query.page + 1) if has_more else None, warning)


def _is_distinctive(text: str) -> bool:
    words = [word for word in re.findall(r"[^\W\d_]+", folded(text)) if not _GENERIC_WORD.fullmatch(word)]
    # Two characters are a whole name in Chinese or Japanese.
    return not _HASH.fullmatch(folded(text)) and any(len(word) > 2 or not word.isascii() for word in words)


def _phrase(text: str) -> str:
    words = _COMMAND_MARKS.sub("", text.replace('"', " ")[:MAX_QUERY_CHARACTERS]).split()
    return f'"{" ".join(words)}"'


def _picture_of(page_url: str, source: object) -> str:
    """Resolve a result's `img_src`, which may lack its scheme, against its page's URL."""
    try:
        return urljoin(page_url, source) if source and isinstance(source, str) else ""
    except ValueError:
        return ""
