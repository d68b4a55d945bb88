"""The pictures in a screenshot or a saved page: HTML alone or zipped with its files, MHTML, Safari's, or PDF."""

import email
import hashlib
import html
import io
import plistlib
import re
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from urllib.parse import unquote

from w3lib.encoding import html_to_unicode

from backends.errors import InputRefused, TooLarge
from backends.jobs.sightings import Sighting
from backends.web.captures import Capture
from backends.web.client import FetchFailed
from copyhound.operations.inputs import is_ignored_file
from crawler.harvest import Harvest, harvest
from crawler.harvest.collector import describe_losses
from matcher.decoding.formats import recognise
from rights.rules.domains import site_of

MAX_BYTES = 64 << 20
MAX_PICTURES = 500
MAX_ZIP_FILES = 5000
_SAVE_AGAIN = "Save the page as a single file (MHTML) or a PDF, zip it with its folder, or take a screenshot."
_SAVED_FROM = re.compile(rb"<!-- saved from url=\(\d+\)(https?://\S+)|Page saved with SingleFile\s+url: (https?://\S+)")
_MHTML = re.compile(rb"^content-type:\s*multipart/related", re.IGNORECASE | re.MULTILINE)
_MARKUP = re.compile(r"<(?:!doctype|html|head|body|img|div|p|meta)\b", re.IGNORECASE)
_PAGE_SUFFIXES = (".html", ".htm", ".xhtml")


@dataclass(frozen=True)
class SuppliedPage:
    """The pictures and the page that were read from a supplied file."""

    sightings: list[Sighting]  # Each has its bytes.
    page: Capture | None = None  # None for a screenshot.
    title: str = ""
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _Saved:
    document: bytes
    content_type: str = "text/html"
    files: dict[str, bytes] = field(default_factory=dict)  # By URL, or by path in a ZIP.
    saved_from: str = ""


def read_supplied(data: bytes, file_name: str, page_url: str, seen_at: float) -> SuppliedPage:
    """Extract the pictures from a screenshot or a saved page, detecting its format from the content.

    Nothing is fetched. Raises `InputRefused` if it has no picture.
    """
    if len(data) > MAX_BYTES:
        raise TooLarge(f"{file_name} is larger than {MAX_BYTES >> 20} MiB. Send a screenshot instead.")
    if recognise(data):
        return SuppliedPage([_sighting(page_url, data)])
    saved = _unpacked(data, file_name)
    marked = _SAVED_FROM.search(saved.document[:4096])
    saved_from = saved.saved_from or (marked[marked.lastindex or 0].decode(errors="replace") if marked else "")
    if saved_from.startswith("http") and site_of(saved_from) != site_of(page_url):
        raise InputRefused(
            f"{file_name} was saved from {site_of(saved_from)}, but the address is on {site_of(page_url)}. "
            "Give the address of the page that it shows."
        )
    page = Capture(page_url, saved.document, headers=[("Content-Type", saved.content_type)], fetched_at=seen_at)
    try:
        found = harvest(page)
    except FetchFailed as failure:
        raise TooLarge(f"{file_name}: {failure.detail}") from None
    sightings, missing = _pictures(found, saved.files, page_url)
    notes = describe_losses(found.skipped)
    if not sightings:
        raise InputRefused(" ".join([f"{file_name} holds no pictures.", *notes, _SAVE_AGAIN]))
    if len(sightings) > MAX_PICTURES:
        raise TooLarge(f"{file_name} holds more than {MAX_PICTURES} pictures. Send a screenshot of the copy instead.")
    if missing:
        notes.append(f"Pictures or videos that the page names and the file lacks were not checked: {missing:,}.")
    return SuppliedPage(sightings, page, found.title, notes)


def _pictures(found: Harvest, files: dict[str, bytes], page_url: str) -> tuple[list[Sighting], int]:
    """Return the pictures that the file contains, each with its text, and the number that it names but lacks."""
    held = {name: data for name, data in files.items() if recognise(data)}
    named = [sighting for sighting in found.sightings if sighting.data is None]
    described = {_last_part(sighting.url): sighting for sighting in named} | {each.url: each for each in named}
    sightings = [_sighting(page_url, each.data, each) for each in found.sightings if each.data is not None]
    for name, data in held.items():
        sighting = _sighting(page_url, data, described.get(name) or described.get(_last_part(name)))
        sightings.append(replace(sighting, url=name) if name.startswith(("http://", "https://")) else sighting)
    missing = {_last_part(sighting.url) for sighting in named} - set(map(_last_part, held))
    return list({sighting.url: sighting for sighting in sightings}.values()), len(missing)


def _sighting(page_url: str, data: bytes, described: Sighting | None = None) -> Sighting:
    """Build a sighting with no `link`, because no crawl will follow it to see whether the picture is a teaser."""
    url = f"{page_url}#supplied={hashlib.sha256(data).hexdigest()[:16]}"
    described = described or Sighting(url)
    return Sighting(url, "picture", described.alt, described.caption, described.credit, data)


def _last_part(name: str) -> str:
    return unquote(name.partition("?")[0]).replace("\\", "/").rpartition("/")[2]


def _unpacked(data: bytes, file_name: str) -> _Saved:
    reader: Callable[[bytes], _Saved]
    if data.startswith(b"PK"):
        reader = _from_zip
    elif data.startswith(b"bplist00"):
        reader = _from_safari
    elif b"%PDF-" in data[:1024]:
        return _Saved(data[data.index(b"%PDF-") :], "application/pdf")
    elif _MHTML.search(data[:8192]):
        reader = _from_mhtml
    elif _MARKUP.search(html_to_unicode(None, data[:8192])[1]):
        return _Saved(data)
    else:
        raise InputRefused(f"{file_name} is neither a picture nor a saved page. {_SAVE_AGAIN}")
    try:
        return reader(data)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, LookupError, TypeError, AttributeError):
        raise InputRefused(f"{file_name} is damaged, cut short or locked with a password. Save it again.") from None


def _from_zip(data: bytes) -> _Saved:
    """Read a zipped page.

    Only files that the page, its stylesheets or its frames name are used, since the owner's original may be in the same
    ZIP.
    """
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = [
            each
            for each in archive.infolist()
            if not (each.is_dir() or any(map(is_ignored_file, each.filename.split("/"))))
        ]
        if len(members) > MAX_ZIP_FILES or sum(each.file_size for each in members) > 2 * MAX_BYTES:
            raise TooLarge(f"The ZIP holds over {MAX_ZIP_FILES:,} files or {MAX_BYTES >> 19} MiB. Zip one page only.")
        files = {_member_name(each): archive.read(each) for each in members}
    pages = [name for name in files if name.lower().endswith(_PAGE_SUFFIXES)]
    top = [name for name in pages if name.count("/") == min(each.count("/") for each in pages)]
    if len(top) != 1:
        raise InputRefused(
            f"The ZIP must hold one saved page, and it has {len(top)}. Send each page or screenshot alone."
        )
    folder = top[0].rpartition("/")[0]
    texts = (body for name, body in files.items() if name.lower().endswith((*_PAGE_SUFFIXES, ".css")))
    text = unquote(html.unescape(" ".join(html_to_unicode(None, body)[1] for body in texts)))

    def is_named(name: str) -> bool:
        path = name.removeprefix(folder).lstrip("/")
        if "/" in path:  # Stylesheets and frames lie in the same folder as the pictures, and name them without it.
            return path in text or (bool(re.search(r"[_.-]\w+/[^/]*$", path)) and _last_part(path) in text)
        return any(f"{mark}{path}" in text for mark in ('"', "'", "(", "=", "./"))

    return _Saved(
        files[top[0]], files={name: body for name, body in files.items() if recognise(body) and is_named(name)}
    )


def _member_name(member: zipfile.ZipInfo) -> str:
    """Return a member's name. Many programs write UTF-8 without saying so, which zipfile reads as code page 437."""
    try:
        return member.filename.encode("cp437").decode().replace("\\", "/")
    except UnicodeError:
        return member.filename.replace("\\", "/")


def _from_mhtml(data: bytes) -> _Saved:
    message = email.message_from_bytes(data.removeprefix(b"\xef\xbb\xbf"))
    parts = [(part, body) for part in message.walk() if isinstance(body := part.get_payload(decode=True), bytes)]
    root, document = [(part, body) for part, body in parts if "html" in part.get_content_type()][0]  # noqa: RUF015
    if message.defects:
        raise ValueError("it lacks its closing boundary")
    files = {
        "".join(str(part.get("Content-Location", number)).split()): body for number, (part, body) in enumerate(parts)
    }
    saved_from = message.get("Snapshot-Content-Location") or root.get("Content-Location", "")
    return _Saved(document, " ".join(str(root["Content-Type"]).split()), files, "".join(str(saved_from).split()))


def _from_safari(data: bytes) -> _Saved:
    archive = plistlib.loads(data)
    main = archive["WebMainResource"]
    files = {str(each["WebResourceURL"]): each["WebResourceData"] for each in archive.get("WebSubresources", ())}
    if not all(isinstance(body, bytes) for body in (main["WebResourceData"], *files.values())):
        raise TypeError("a resource without bytes")
    content_type = f"text/html; charset={main.get('WebResourceTextEncodingName', 'utf-8')}"
    return _Saved(main["WebResourceData"], content_type, files, str(main.get("WebResourceURL", "")))
