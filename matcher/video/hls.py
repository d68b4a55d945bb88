"""Joins a plain HLS stream (RFC 8216) into one video file. The caller does all the fetching."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import BinaryIO
from urllib.parse import urljoin, urlsplit

from backends.errors import InputRefused, TooLarge
from matcher.video.containers import PROTECTED
from matcher.video.limits import MAX_FRAME_PIXELS, MAX_SECONDS, MAX_VIDEO_BYTES

MAX_PLAYLIST_BYTES = 4 * 2**20
MAX_SEGMENTS = 4_000
WANTED_PIXELS = 640 * 360  # the matcher gains nothing from a larger variant

_ATTRIBUTE = re.compile(r'(?:^|,)\s*([A-Z0-9-]+)=(?:"([^"]*)"|([^,]*))')
_BYTE_RANGE = re.compile(r"(\d{1,15})(?:@(\d{1,15}))?")
_RESOLUTION = re.compile(r"(\d{1,5})x(\d{1,5})")
_SECONDS = re.compile(r"\d{1,9}(?:\.\d*)?")
_SOUND_CODECS = ("mp4a", "ac-3", "ec-3", "opus", "flac", "alac")


class ProtectedStream(InputRefused):
    """The stream is encrypted. Its key is never asked for."""


@dataclass(frozen=True)
class Segment:
    """One file, or byte range of a file, in a media playlist."""

    url: str
    byte_range: tuple[int, int] | None = None  # start and end, the end excluded


@dataclass(frozen=True)
class Variant:
    """One rendition of the stream in a master playlist. `bandwidth` is in bits a second."""

    url: str
    pixels: int  # 0 when the playlist does not say
    bandwidth: int


@dataclass(frozen=True)
class Playlist:
    """A master playlist has variants, and a media playlist has segments."""

    variants: list[Variant]
    segments: list[Segment]


def is_playlist(head: bytes) -> bool:
    return head.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"#EXTM3U")


def download_stream(
    url: str, playlist: bytes, fetch: Callable[[str], bytes], out: BinaryIO, max_bytes: int = MAX_VIDEO_BYTES
) -> None:
    """Write the stream to `out`, or the part listed so far if it is live. Errors from `fetch` propagate."""
    parsed = parse_playlist(url, playlist)
    if parsed.variants:
        variant = choose_variant(parsed.variants)
        parsed = parse_playlist(variant.url, fetch(variant.url))
    if not parsed.segments:
        raise InputRefused("The HLS playlist lists no video segments.")
    held_url, held, fetched, written = "", b"", 0, 0
    for segment in parsed.segments:
        if segment.url != held_url:  # byte ranges usually all lie in one file
            held_url, held = segment.url, fetch(segment.url)
            fetched += len(held)
        start, end = segment.byte_range or (0, len(held))
        if end > len(held):
            raise InputRefused("The HLS playlist names a byte range past the end of its file.")
        written += end - start
        if max(fetched, written) > max_bytes:
            raise TooLarge(f"The HLS stream is larger than the limit of {max_bytes:,} bytes.")
        out.write(memoryview(held)[start:end])


def choose_variant(variants: list[Variant]) -> Variant:
    """Return the smallest variant with at least `WANTED_PIXELS`, or else the largest within the limit."""
    sharp = [variant for variant in variants if WANTED_PIXELS <= variant.pixels <= MAX_FRAME_PIXELS]
    if sharp:
        return min(sharp, key=lambda variant: (variant.pixels, variant.bandwidth))
    return max(variants, key=lambda variant: (variant.pixels <= MAX_FRAME_PIXELS, variant.pixels, variant.bandwidth))


def parse_playlist(url: str, data: bytes) -> Playlist:
    """Parse a playlist. Raises `ProtectedStream`, `TooLarge` or `InputRefused` before any segment is fetched."""
    if len(data) > MAX_PLAYLIST_BYTES:
        raise TooLarge(f"The HLS playlist is larger than the limit of {MAX_PLAYLIST_BYTES >> 20} MiB.")
    if not is_playlist(data):
        raise InputRefused("This is not an HLS playlist: it does not start with #EXTM3U.")
    playlist, seconds = Playlist([], []), 0.0
    header: Segment | None = None
    tags: dict[str, str] = {}  # those that describe the next address
    for line in filter(None, map(str.strip, data.decode("utf-8-sig", "replace").splitlines())):
        tag, _, value = line.partition(":")
        if tag in ("#EXT-X-KEY", "#EXT-X-SESSION-KEY") and _attributes(value).get("METHOD") != "NONE":
            raise ProtectedStream(PROTECTED)
        if tag == "#EXT-X-MAP":
            attributes = _attributes(value)
            wanted = _segment(_resolved(url, attributes.get("URI", "")), attributes.get("BYTERANGE"), [])
            if wanted != header:
                playlist.segments.append(header := wanted)
        elif line.startswith("#"):
            tags[tag] = value
        else:
            if "#EXT-X-STREAM-INF" in tags:
                playlist.variants.extend(_variant(_resolved(url, line), _attributes(tags["#EXT-X-STREAM-INF"])))
            elif "#EXT-X-GAP" not in tags:
                playlist.segments.append(
                    _segment(_resolved(url, line), tags.get("#EXT-X-BYTERANGE"), playlist.segments)
                )
                seconds += float(length[0]) if (length := _SECONDS.match(tags.get("#EXTINF", "").strip())) else 0
            tags = {}
        if seconds > MAX_SECONDS or len(playlist.segments) + len(playlist.variants) > MAX_SEGMENTS:
            raise TooLarge(
                f"The HLS stream is longer than the limit of {MAX_SECONDS // 60} minutes or {MAX_SEGMENTS:,} segments."
            )
    return playlist


def _attributes(text: str) -> dict[str, str]:
    return {name: quoted or bare.strip() for name, quoted, bare in _ATTRIBUTE.findall(text)}


def _resolved(base: str, reference: str) -> str:
    try:
        url = urljoin(base, reference)
        if reference and urlsplit(url).scheme in ("http", "https"):
            return url
    except ValueError:
        pass
    raise InputRefused(f"The HLS playlist names {reference[:80]!r}, which is not an HTTP address.")


def _variant(url: str, attributes: dict[str, str]) -> list[Variant]:
    """Return the variant as a list of one, or an empty list if it has only sound."""
    if all(codec.strip().lower().startswith(_SOUND_CODECS) for codec in attributes.get("CODECS", "").split(",")):
        return []
    size = _RESOLUTION.fullmatch(attributes.get("RESOLUTION", ""))
    bandwidth = attributes.get("BANDWIDTH", "")[:15]
    return [Variant(url, int(size[1]) * int(size[2]) if size else 0, int(bandwidth) if bandwidth.isdecimal() else 0)]


def _segment(url: str, byte_range: str | None, earlier: list[Segment]) -> Segment:
    if byte_range is None:
        return Segment(url)
    parts = _BYTE_RANGE.fullmatch(byte_range.strip())
    if parts is None:
        raise InputRefused(f"The HLS playlist has the byte range {byte_range[:40]!r}, which is not LENGTH@OFFSET.")
    previous = earlier[-1].byte_range if earlier and earlier[-1].url == url else None
    start = int(parts[2]) if parts[2] else previous[1] if previous else 0
    return Segment(url, (start, start + int(parts[1])))
