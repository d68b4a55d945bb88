"""Find pictures in the non-standard attributes that a page's scripts read, as plain URLs or inside JSON."""

import json
import re
from collections.abc import Iterator
from urllib.parse import unquote

from crawler.harvest.srcset import choose_size, parse_srcset
from crawler.harvest.urls import kind_by_name, picture_family

_MAX_JSON_IN_JSON = 2
_ABOUT_PICTURES = re.compile(r"src|img|image|photo|picture|poster|thumb|bg|background|lazy|original", re.IGNORECASE)
# Names under which a file's name is a label or an id, or its URL the target of a link.
_LABELS = re.compile(r"(?:name|title|alt|caption|label|description|download|(?-i:Id)|[-_]id|^id)$", re.IGNORECASE)
_LINKS = frozenset({"href", "link"})
_URL_KEYS = frozenset({"src", "url", "default", "desktop", "original", "full", "large"})
_QUOTED = re.compile(r"""(?:(\w{1,40})["']?\s*:\s*)?(["'`])([^"'`]*+)\2""")
_TEMPLATE = re.compile(r"[{}<>]|\$\{")
_DIGITS = re.compile(r"\d{1,5}")


def names_picture(name: str, value: str) -> bool:
    """Return whether the attribute's value is a picture's URL."""
    if name.endswith("srcset") or value.startswith("data:image/"):
        return True
    if "." not in value or '"' in value or "<" in value or kind_by_name(value) != "picture":
        return False
    return "/" in value or (bool(_ABOUT_PICTURES.search(name)) and not _LABELS.search(name))


def is_structured(value: str) -> bool:
    """Return whether the value is JSON, plain or percent-encoded, or a script's object or list."""
    return value.lstrip().startswith(("{", "[", "%7B", "%5B"))


def pictures_in_structure(value: str, holds_picture: bool = False) -> list[str]:
    """Return one size of each picture that a JSON-like value names.

    With `holds_picture`, a URL counts as a picture even if it has no file extension.
    """
    sizes: dict[tuple[str, str], list[str]] = {}
    for key, text, is_about_picture in _strings(unquote(value) if value.startswith("%") else value, holds_picture):
        reference = (choose_size(parse_srcset(text)) or "") if key.lower().endswith("srcset") else text.strip()
        if _is_picture(key, reference, is_about_picture):
            folder = reference.partition("?")[0].rpartition("/")[0]
            sizes.setdefault((folder, picture_family(reference)), []).append(reference)
    return [url for (_, family), urls in sizes.items() for url in _largest(family, urls)]


def _is_picture(key: str, reference: str, is_about_picture: bool) -> bool:
    if reference.startswith("data:image/"):
        return True
    is_web_url = reference.startswith(("http://", "https://", "//"))
    if _TEMPLATE.search(reference) or _LABELS.search(key) or (key in _LINKS and is_web_url):
        return False
    is_path = is_web_url or reference.startswith("/")
    if (kind := kind_by_name(reference)) == "picture":
        return is_path or " " not in reference
    return kind is None and is_path and is_about_picture and key in _URL_KEYS


def _largest(family: str, references: list[str]) -> list[str]:
    """Return the files with no size in their name, or else the one file with the largest size."""
    suffixes = {url: url.partition("?")[0].rpartition("/")[2].rpartition(".")[0][len(family) :] for url in references}
    if originals := [url for url, suffix in suffixes.items() if not suffix]:
        return originals
    return [max(references, key=lambda url: ("large" in suffixes[url], *map(int, _DIGITS.findall(suffixes[url]))))]


def _strings(text: str, holds_picture: bool, depth: int = 0) -> Iterator[tuple[str, str, bool]]:
    """Yield each string with its key, and whether the object that contains it describes a picture."""
    try:
        pending = [("", json.loads(text, strict=False), holds_picture)]
    except (ValueError, RecursionError):
        yield from ((found[1] or "", found[3].replace("\\/", "/"), holds_picture) for found in _QUOTED.finditer(text))
        return
    while pending:
        key, value, is_about_picture = pending.pop()
        if isinstance(value, list):
            pending += ((key, item, is_about_picture) for item in reversed(value))
        elif isinstance(value, dict):
            describes = bool(_ABOUT_PICTURES.search(key)) if key else is_about_picture
            pending += ((name, item, describes) for name, item in reversed(value.items()))
            yield from (("", name, False) for name in value if "/" in name)
        elif isinstance(value, str):
            if is_structured(value) and depth < _MAX_JSON_IN_JSON:
                yield from _strings(value, False, depth + 1)
            else:
                yield key, value, is_about_picture
