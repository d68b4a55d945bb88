"""Cleans untrusted text for storing, and formats video times."""

import unicodedata
from collections.abc import Iterable, Mapping

from backends.errors import InputRefused
from backends.texts import encodable, folded, printable

__all__ = ["checked_name", "encodable", "folded", "one_line", "printable", "stretch", "timecode", "times_in_words"]


def one_line(text: str, limit: int) -> str:
    """Return `text` on one line, without control characters and cut to `limit` characters."""
    # Some control characters separate words, as the vertical tab does in text pasted from a word processor.
    return " ".join(printable(" ".join(text.split())).split())[:limit]


def checked_name(text: str, what: str) -> str:
    """Return a cleaned name, or raise `InputRefused`. `what` is the subject of the message, such as "An owner"."""
    name = unicodedata.normalize("NFC", one_line(text, 1000))
    if not 1 <= len(name) <= 200:
        raise InputRefused(f"{what} needs a name of 1 to 200 characters.")
    return name


def timecode(seconds: float) -> str:
    """Format seconds as minutes, seconds and tenths, such as "1:05.0"."""
    minutes, tenths = divmod(round(seconds * 10), 600)
    return f"{minutes}:{tenths / 10:04.1f}"


def stretch(start: float, end: float) -> str:
    """Format a time range of a video, given in seconds. The range from 0 to 0 stands for a still picture."""
    if start == end:
        return timecode(start) if start else "a still picture"
    return f"{timecode(start)} to {timecode(end)}"


def times_in_words(times: Iterable[Mapping[str, float]]) -> list[str]:
    """Return a match's time ranges, as in "0:02.0 to 0:07.0 shows 1:00.0 to 1:05.0"."""
    return [
        f"{stretch(each['copy_start'], each['copy_end'])} shows {stretch(each['work_start'], each['work_end'])}"
        for each in times
    ]
