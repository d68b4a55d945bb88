"""The accepted video containers, recognised by content."""

from dataclasses import dataclass

from matcher.decoding.formats import recognise

HEAD_BYTES = 1_024
PROTECTED = "The video is encrypted, and protected videos are skipped."


@dataclass(frozen=True)
class Container:
    """A container format, with the name of its FFmpeg demuxer."""

    demuxer: str
    media_type: str


MP4 = Container("mp4", "video/mp4")
MOV = Container("mov", "video/quicktime")
WEBM = Container("matroska", "video/webm")
MKV = Container("matroska", "video/x-matroska")
TRANSPORT_STREAM = Container("mpegts", "video/mp2t")  # what HLS segments join into

_MATROSKA = b"\x1a\x45\xdf\xa3"
_OLD_QUICKTIME_BOXES = {b"moov", b"mdat", b"wide", b"free", b"skip", b"pnot"}
_OTHER_MEDIA_BRANDS = {b"M4A ", b"M4B ", b"crx "}  # sound, audio books, and Canon's raw photographs
_PACKET_BYTES = 188
_PACKET_START = b"G"


def container_of(head: bytes) -> Container | None:
    """Return the container that a file's first HEAD_BYTES show."""
    if recognise(head) or b"\x00" not in head:  # AVIF and HEIC share MP4's boxes, and text can spell any mark
        return None
    if head.startswith(_MATROSKA):
        return WEBM if b"webm" in head[:64] else MKV
    box, brand = head[4:8], head[8:12]
    if box == b"ftyp":
        return None if brand in _OTHER_MEDIA_BRANDS else MOV if brand == b"qt  " else MP4
    if box in _OLD_QUICKTIME_BOXES:
        return MOV
    return TRANSPORT_STREAM if head[: 4 * _PACKET_BYTES : _PACKET_BYTES] == _PACKET_START * 4 else None


def is_video(head: bytes) -> bool:
    return container_of(head) is not None
