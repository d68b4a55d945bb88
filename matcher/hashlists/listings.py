"""Hash lists as programs print them: JSON lines, or lines of text with no header."""

import json
import re
from collections.abc import Iterator

from backends.errors import InputRefused
from matcher.methods import METHODS

Cells = list[tuple[str, str]]

_HASH = re.compile(r"(?<![^\s,;|\"'])(?:0x)?[0-9a-f]{16,}(?![^\s,;|\"'])", re.IGNORECASE)
_VISIBLE = re.compile(r"\S")
_AROUND = " \t,;|:\"'"
# Meta's hasher prints a quality from 0 to 100 between the hash and the file name.
_QUALITY = re.compile(r"^,(?:100|\d\d?),(?=.)")


def is_json(text: str) -> bool:
    return re.match(r'\s*(\[\s*)?\{\s*"', text) is not None


def json_rows(text: str, file_name: str) -> Iterator[tuple[str, Cells]]:
    """The place and fields of each object of a JSON array, or of JSON lines."""
    decoder, position, number = json.JSONDecoder(), 0, 0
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
    """Each line's hash, with the method's name if that comes before it. The rest of the line is its title."""
    for number, line in _lines(text):
        found = list(_HASH.finditer(line))
        if len(found) != 1:
            yield f"line {number}", [("hash", line)]
            continue
        before, after = line[: found[0].start()].strip(_AROUND), line[found[0].end() :]
        method, before = (before, "") if before.lower() in METHODS else ("", before)
        title = f"{before} {_QUALITY.sub('', after).strip(_AROUND)}"
        yield f"line {number}", [("hash", found[0][0]), ("method", method), ("title", title)]


def _lines(text: str) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(re.split(r"\r\n?|\n", text), 1):
        if line.strip(_AROUND) and not line.lstrip().startswith("#"):
            yield number, line.strip()
