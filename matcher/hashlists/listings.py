"""Hash lists as programs print them: JSON lines, or lines of text with no header."""

import json
import re
from collections.abc import Iterator

from backends.errors import InputRefused
from matcher.methods import METHODS

Cells = list[tuple[str, str]]

_HASH = re.compile(r"""(?<![^\s,;|])["']?(?P<digits>(?:0x)?[0-9a-f]{16,})["']?(?![^\s,;|:])""", re.IGNORECASE)
_FILE_NAME = re.compile(r"\.(jpe?g|png|gif|webp|avif|hei[cf]|jxl|tiff?|bmp|svg)$", re.IGNORECASE)
# A list pasted from a chat keeps its code fence.
_COMMENT = re.compile(r"^[ \t]*(#|//|```)[^\r\n]*", re.MULTILINE)
_VISIBLE = re.compile(r"\S")
_SEPARATORS = " \t,;|:"
# Meta's hasher prints a quality from 0 to 100 between the hash and the file name.
_QUALITY = re.compile(r"^,(?:100|\d\d?),(?=.)")


def is_json(text: str) -> bool:
    return re.match(r'\s*(\[\s*)?\{\s*"', _COMMENT.sub("", text)) is not None


def json_rows(text: str, file_name: str) -> Iterator[tuple[str, Cells]]:
    """The place and fields of each object of a JSON array, or of JSON lines."""
    text, decoder, position, number = _COMMENT.sub("", text), json.JSONDecoder(), 0, 0
    while start := _VISIBLE.search(text, position):
        try:
            value, position = decoder.raw_decode(text, start.start())
        except (ValueError, RecursionError) as error:
            raise InputRefused(f"{file_name} is not valid JSON: {error}.") from None
        for record in value if isinstance(value, list) else [value]:
            number += 1
            fields = record.items() if isinstance(record, dict) else ()
            yield f"record {number}", [(name, str(cell)) for name, cell in fields if isinstance(cell, str | int)]


def is_headerless(text: str) -> bool:
    """Whether the first line that is not a comment already holds a hash."""
    return any(_HASH.search(line) for _, line in [next(_lines(text), (0, ""))])


def line_rows(text: str) -> Iterator[tuple[str, Cells]]:
    """Each line's first hash, with the method's name if that comes before it. The rest of the line is its label."""
    for number, line in _lines(text):
        if not (found := _HASH.search(line)):
            yield f"line {number}", [("hash", line)]
            continue
        before, after = _unquoted(line[: found.start()]), _unquoted(_QUALITY.sub("", line[found.end() :]))
        method, before = (before, "") if before.lower() in METHODS else ("", before)
        label = f"{before} {after}".strip()
        heading = "file" if _FILE_NAME.search(label) else "title"
        yield f"line {number}", [("hash", found["digits"]), ("method", method), (heading, label)]


def _unquoted(part: str) -> str:
    part = part.strip(_SEPARATORS)
    return part[1:-1].replace('""', '"') if re.fullmatch(r'".*"', part) else part


def _lines(text: str) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(re.split(r"\r\n?|\n", text), 1):
        if line.strip(_SEPARATORS) and not _COMMENT.match(line):
            yield number, line.strip()
