"""Extracts URLs from a workbook's hyperlinks, and from the redirect links of search engines and mail filters."""

import html
import io
import posixpath
import re
import zipfile
from urllib.parse import parse_qsl, urlsplit

_REDIRECTOR = re.compile(
    r"(?:www\.|images\.)?google\.(?:com?\.)?[a-z]{2,3}/(?:url|imgres)|lm?\.facebook\.com/l\.php|l\.instagram\.com/"
    r"|[\w-]+\.safelinks\.protection\.outlook\.com/|(?:www\.)?bing\.com/images/search|duckduckgo\.com/l/"
)
_TARGET_PARAMETERS = ("imgrefurl", "purl", "url", "q", "u", "uddg", "imgurl", "mediaurl")
_ATTRIBUTE = re.compile(r'([\w:]+)="([^"]*)"')
_FORMULA = re.compile(r'<c r="([A-Z]+\d+)"[^<>]*><f[^<>]*>\s*HYPERLINK\((?:"|&quot;)([^<"]*?)(?:"|&quot;)\s*[,;)]')
_CELL = re.compile(r"([A-Z]{1,3})(\d{1,7})")


def without_redirector(url: str) -> str:
    """Return the target of a known redirect link, such as google.com/url?q=TARGET, or else the URL unchanged."""
    parts = urlsplit(url)
    if not _REDIRECTOR.fullmatch(parts.netloc + parts.path):
        return url
    query = dict(parse_qsl(parts.query))
    return next((query[name] for name in _TARGET_PARAMETERS if query.get(name, "").startswith("http")), url)


def cell_links(workbook: bytes) -> dict[tuple[str, int, int], str]:
    """Return link targets by sheet name, row (from 1) and column (from 0).

    `rights.tables` must have read the workbook first.

    openpyxl shows links only if it loads every cell as an object, which takes gigabytes for a large export.
    """
    links = {}
    with zipfile.ZipFile(io.BytesIO(workbook)) as archive:
        parts = _relationships(archive, "xl/workbook.xml")
        for sheet in _elements(_text(archive, "xl/workbook.xml"), "sheet"):
            path = posixpath.normpath(posixpath.join("/xl", parts.get(sheet.get("id", ""), ""))).lstrip("/")
            source, targets = _text(archive, path), _relationships(archive, path)
            found = [(cell, html.unescape(target)) for cell, target in _FORMULA.findall(source)]
            found += [
                (link.get("ref", ""), targets.get(link.get("id", ""), "")) for link in _elements(source, "hyperlink")
            ]
            for reference, target in found:
                if cell := _CELL.match(reference):
                    column = sum(26**place * (ord(letter) - 64) for place, letter in enumerate(reversed(cell[1])))
                    links[sheet.get("name", ""), int(cell[2]), column - 1] = target
    return links


def _text(archive: zipfile.ZipFile, path: str) -> str:
    try:
        return archive.read(path).decode(errors="replace")
    except (KeyError, zipfile.BadZipFile):
        return ""


def _relationships(archive: zipfile.ZipFile, path: str) -> dict[str, str]:
    folder, name = posixpath.split(path)
    listed = _elements(_text(archive, f"{folder}/_rels/{name}.rels"), "Relationship")
    return {each.get("Id", ""): each.get("Target", "") for each in listed}


def _elements(source: str, tag: str) -> list[dict[str, str]]:
    """Return the attributes of each element with this tag, without namespace prefixes."""
    return [
        {name.rpartition(":")[2]: html.unescape(value) for name, value in _ATTRIBUTE.findall(attributes)}
        for attributes in re.findall(rf"<(?:\w+:)?{tag}\s([^<>]{{0,20000}})>", source)
    ]
