"""Hash lists as programs print them: JSON lines, or lines of text with no header."""

import json
import re
from collections.abc import Iterator

from backends.errors import InputRefused
from matcher.hashlists.signals import OTHER_SIGNAL_TYPES, method_of, quality_of
from matcher.methods import METHODS

Cells = list[tuple[str, str]]

_HASH = re.compile(r"""(?<![^\s,;|])["']?(?P<digits>(?:0x)?[0-9a-f]{16,})["']?(?![^\s,;|:])""", re.IGNORECASE)
_FILE_NAME = re.compile(r"\.(jpe?g|png|gif|webp|avif|hei[cf]|jxl|tiff?|bmp|svg)$", re.IGNORECASE)
# A list pasted from a chat keeps its code fence.
_COMMENT = re.compile(r"^[ \t]*(#|//|```)[^\r\n]*", re.MULTILINE)
_VISIBLE = re.compile(r"\S")
_SEPARATORS = " \t,;|:"
# Meta's hasher prints a quality from 0 to 100 between the hash and the file name.
_NEXT_CELL = re.compile(r" ?([,;|\t])(?P<cell>.*?)(?:\1|$)")
# With --details it prints "hash=...,norm=128,delta=0,quality=100,filename=a.jpg".
_DETAILED = re.compile(r"hash=(?P<hash>\w+),(?:\w+=[^,]*,)*?quality=(?P<quality>\d+)(?:,.*?filename=(?P<file>.*)|,.*)?")
# `threatexchange dataset -P` prints "'collaboration' type signal opinion".
_SIGNAL = re.compile(
    rf"(?:'(?P<collab>[^']*)' )?(?P<signal_type>pdq(?= [0-9a-f]{{64}}\b)|{OTHER_SIGNAL_TYPES})"
    r"(?P<gap>[ ,;\t])(?P<rest>.+)",
    re.IGNORECASE,
)


def is_json(text: str) -> bool:
    return re.match(r'\s*(\[\s*)?\{\s*"', _COMMENT.sub("", text)) is not None


def json_rows(text: str, file_name: str) -> Iterator[tuple[str, Cells]]:
    """Yield the place and the fields of each object in a JSON array or in JSON lines."""
    text, decoder, position, number = _COMMENT.sub("", text), json.JSONDecoder(), 0, 0
    while start := _VISIBLE.search(text, position):
        try:
            value, position = decoder.raw_decode(text, start.start())
        except (ValueError, RecursionError) as error:
            raise InputRefused(f"{file_name} is not valid JSON: {error}.") from None
        if isinstance(value, dict) and isinstance(value.get("data"), list):  # A page of ThreatExchange's API.
            value = value["data"]
        for record in value if isinstance(value, list) else [value]:
            number += 1
            fields = record.items() if isinstance(record, dict) else ()
            yield (
                f"record {number}",
                [(name, str(cell)) for name, cell in fields if isinstance(cell, str | int | float)],
            )


def is_headerless(text: str) -> bool:
    """Return whether the first line that is not a comment already holds a hash."""
    _, line = next(_lines(text), (0, ""))
    signal = _SIGNAL.fullmatch(line)
    # A table's header may begin with "url" too, so such a line counts only if a line of the text names pdq alike.
    if signal and not re.search("(?i)hash|pdq", signal["rest"]):
        pdq_line = re.compile(rf"(?im)(^|' )(hash_)?pdq{signal['gap']}[0-9a-f]{{64}}")
        if pdq_line.search(text):
            return True
    return bool(_HASH.search(line) or _DETAILED.fullmatch(line))


def line_rows(text: str) -> Iterator[tuple[str, Cells]]:
    """Yield each line's place and cells: its first hash, any method named before that, and the rest as a label."""
    has_qualities = _has_qualities(text)
    for number, line in _lines(text):
        yield f"line {number}", _cells(line, has_qualities)


def _cells(line: str, has_qualities: bool) -> Cells:
    if detailed := _DETAILED.fullmatch(line):
        return list(detailed.groupdict("").items())
    signal = _SIGNAL.fullmatch(line)
    if signal and (signal["collab"] or not method_of(signal["signal_type"])):
        value, _, rest = signal["rest"].partition(" ")
        cells = {"collab": signal["collab"] or "", "signal_type": signal["signal_type"], "signal_str": value}
        return [*cells.items(), ("status", rest.partition(" ")[0])]
    if not (found := _HASH.search(line)):
        return [("hash", line)]
    before, after, quality = _unquoted(line[: found.start()]), line[found.end() :], ""
    if has_qualities and (stated := _NEXT_CELL.match(after)) and quality_of(stated["cell"]) is not None:
        quality, after = stated["cell"], after[stated.end() :]
    method, before = (before, "") if before.lower() in METHODS or method_of(before) else ("", before)
    label = f"{before} {_unquoted(after)}".strip()
    heading = "file" if _FILE_NAME.search(label) else "title"
    return [("hash", found["digits"]), ("method", method), ("quality", quality), (heading, label)]


def _has_qualities(text: str) -> bool:
    """Return whether the numbers that follow the hashes are qualities.

    Those that pass 100 or count upwards are labels.
    """
    numbers = []
    for _, line in _lines(text):
        stated = _NEXT_CELL.match(line, found.end()) if (found := _HASH.search(line)) else None
        if stated and (number := quality_of(stated["cell"])) is not None:
            numbers.append(number)
    counts_upwards = len(numbers) > 1 and numbers == list(range(1, len(numbers) + 1))
    return max(numbers, default=0) <= 100 and not counts_upwards


def _unquoted(part: str) -> str:
    part = part.strip(_SEPARATORS)
    return part[1:-1].replace('""', '"') if re.fullmatch(r'".*"', part) else part


def _lines(text: str) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(re.split(r"\r\n?|\n", text), 1):
        if line.strip(_SEPARATORS) and not _COMMENT.match(line):
            yield number, line.strip()
