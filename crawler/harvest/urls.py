"""Turn the references in a document into absolute URLs, as a browser would, and guess what they point at."""

import re
from typing import Literal
from urllib.parse import urlsplit

from w3lib.url import safe_url_string

from crawler.urls.normalization import HOST_NAME, MAX_LENGTH

FileKind = Literal["picture", "video", "document", "other"]

_EXTENSIONS: dict[FileKind, str] = {
    "picture": "jpg jpeg jpe jfif pjpeg png apng gif webp avif heic heif jxl jp2 bmp tif tiff svg ico",
    "video": "mp4 m4v mov webm mkv ogv m3u8",
    "document": "pdf",
    "other": "7z apk bz2 css cur deb dmg eot exe flac htc iso jar js m4a mp3 mpd msi oga ogg opus otf rar rpm swf tar "
    "tgz ttf wav woff woff2 xz zip",
}
_KINDS = {extension: kind for kind, extensions in _EXTENSIONS.items() for extension in extensions.split()}

_CONTROLS_AND_SPACE = "".join(map(chr, range(0x21)))
_LINE_BREAKS = str.maketrans("", "", "\t\r\n")
_SCHEME = re.compile(r"[a-zA-Z][a-zA-Z0-9+.-]*:")
# Most references need no escaping and no dot segments removed. Spotting them is ten times faster than parsing them.
_PLAIN = re.compile(
    r"(?P<origin>(?P<scheme>https?:)?//(?:[a-z0-9-]{1,63}+\.)++[a-z]{2,63}+|(?!//))"
    r"(?:/(?!\.|%2[eE])(?:[\w.~!$&()*+,;=:@-]++|%[0-9A-F]{2})*+)++"
    r"(?:\?(?:[\w.~!$&()*+,;=:@/?-]++|%[0-9A-F]{2})++)?",
    re.ASCII,
)
_LOOPBACK = re.compile(r"127(?:\.\d+){3}|::1|(?:.*\.)?localhost")
_SIZE_SUFFIX = re.compile(r"(?:[-_@](?:\d+x\d*|w\d+|\d+w|\d{3,4}px|scaled|thumb|small|medium|large))+$")


class BaseUrl:
    """The URL and character encoding against which a document's references are read."""

    def __init__(self, url: str, encoding: str = "utf-8") -> None:
        parts = urlsplit(url)
        self.encoding = "utf-8" if encoding.startswith("utf") else encoding
        self._scheme = f"{parts.scheme}:"
        self._origin = f"{parts.scheme}://{parts.netloc}"
        self._path = parts.path

    def resolve(self, reference: str) -> str | None:
        """Return the absolute http(s) URL without its fragment.

        Return None if the reference is empty, is only a fragment, or is not a valid http(s) URL.
        """
        reference = reference.strip(_CONTROLS_AND_SPACE).partition("#")[0]
        if not reference or len(reference) > MAX_LENGTH:
            return None
        if plain := _PLAIN.fullmatch(reference):
            if plain["scheme"]:
                return reference
            return (self._scheme if plain["origin"] else self._origin) + reference
        return self.resolve_in_full(reference)

    def resolve_in_full(self, reference: str) -> str | None:
        """Resolve a reference that has no fragment, without the fast path of `resolve`."""
        path, mark, query = reference.translate(_LINE_BREAKS).partition("?")
        if self.encoding != "utf-8" and not query.isascii():
            query = "".join(map(self._in_query, query))
        try:
            parts = urlsplit(safe_url_string(self._joined(path.replace("\\", "/")) + mark + query, self.encoding))
            if (
                parts.scheme not in ("http", "https")
                or not HOST_NAME.fullmatch(parts.hostname or "")
                or parts.port == 0
            ):
                return None
        except ValueError:
            return None
        # Any user name and password are dropped: a page's markup must not make the crawler log in anywhere.
        return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{_without_dots(parts.path)}{mark}{parts.query}"

    def _in_query(self, character: str) -> str:
        """Encode one character of a query as browsers do: as a character reference if the page's encoding lacks it."""
        return character if character.encode(self.encoding, "ignore") else f"%26%23{ord(character)}%3B"

    def _joined(self, path: str) -> str:
        # urljoin would fold the doubled slashes that image resizing services have in their paths.
        if scheme := _SCHEME.match(path):
            if scheme[0].lower() != self._scheme:
                return path
            path = path[scheme.end() :]
        if path.startswith("/"):
            return (self._scheme if path.startswith("//") else self._origin) + path
        return self._origin + (f"{self._path.rpartition('/')[0]}/{path}" if path else self._path)


def web_url(text: str) -> str | None:
    """Return a whole http(s) URL in the form that `Base.resolve` gives, or None."""
    return BaseUrl("http://unused").resolve(text) if re.match(r"\s*https?://", text, re.IGNORECASE) else None


def over_https(url: str) -> str:
    """Return the URL that browsers fetch under upgrade-insecure-requests. Loopback URLs are unchanged."""
    parts = urlsplit(url)
    if parts.scheme != "http" or _LOOPBACK.fullmatch(parts.hostname or ""):
        return url
    return f"https://{parts.netloc.removesuffix(':80')}{url[len('http://') + len(parts.netloc) :]}"


def _without_dots(path: str) -> str:
    if "/." not in path:
        return path or "/"
    kept: list[str] = []
    for segment in path.split("/")[1:]:
        if segment == "..":
            del kept[-1:]
        elif segment != ".":
            kept.append(segment)
    if path.endswith(("/.", "/..")):
        kept.append("")
    return "/" + "/".join(kept)


def _file_name(reference: str) -> str:
    path = reference.partition("#")[0].partition("?")[0]
    return "" if "//" in path[:8] and path.count("/") == 2 else path.rpartition("/")[2].strip().lower()


def kind_by_name(reference: str) -> FileKind | None:
    """Return the kind of file that the URL's extension suggests, or None if it may be a page."""
    stem, _, extension = _file_name(reference).rpartition(".")
    # "File:Lighthouse.jpg" is how wikis name the page about a picture.
    return _KINDS.get(extension) if stem and ":" not in stem else None


def kind_by_type(media_type: str) -> Literal["picture", "video"] | None:
    """Return "picture" or "video" for such a MIME type, and None for any other."""
    media_type = media_type.strip().lower()
    if media_type.startswith("image/"):
        return "picture"
    return "video" if media_type.startswith("video/") or "mpegurl" in media_type else None


def picture_family(reference: str) -> str:
    """Return a name shared by the sizes and formats of one picture: lake-300x200.webp and lake.jpg are both "lake"."""
    if kind_by_name(reference) != "picture":
        return reference
    return _SIZE_SUFFIX.sub("", _file_name(reference).rpartition(".")[0][-200:])


def same_site(first: str, second: str) -> bool:
    """Return whether two URLs share a host, or one's host is a subdomain of the other's ("www." aside)."""
    one, other = ("." + (urlsplit(url).hostname or "").removeprefix("www.") for url in (first, second))
    return one.endswith(other) or other.endswith(one)
