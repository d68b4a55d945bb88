"""Decodes text files whose encoding is not declared."""

import codecs
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import islice

from backends.errors import InputRefused
from rights.tables.spelling import reads_as_central, reads_as_western

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_ZERO_PATTERNS: dict[tuple[bool, ...], str] = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
_OTHER_CODE_PAGES = (
    "cp1250",
    "mac_roman",
    "cp850",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp1257",
    "cp932",
    "gbk",
    "cp949",
    "big5",
)
# Python has these codecs too. Some take quadratic time, and some give text that cannot be stored.
_NOT_FOR_FILES = ("idna", "punycode", "unicode-escape", "raw-unicode-escape", "utf-7")
_MAX_NAMES_TRIED, _MAX_BYTES_TRIED = 2000, 2**16


def decode_text(data: bytes, file_name: str, encoding: str | None = None) -> str:
    """Decode by the byte-order mark, else by `encoding`, else as UTF-8 or, where that reads well, Windows-1252 or 1250.

    Other code pages cannot be told apart from a few names, and a misread credit would accuse a licensee.
    So those are refused, with the readings to choose from.
    """
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    known = marked or (encoding and _checked(encoding)) or _ZERO_PATTERNS.get(tuple(byte == 0 for byte in data[:4]))
    try:
        text = data.decode(known or "utf-8")
    except UnicodeError as error:
        if known:
            raise InputRefused(f"{file_name} is not valid {known} text ({error}). Save it as UTF-8.") from None
        text = None
    # DOS programs close a file with Ctrl-Z, and some others pad it with zeros.
    if "\0" in (data.decode("latin-1") if text is None else text).rstrip("\0"):
        raise InputRefused(f"{file_name} is not a text file. Save it as CSV or XLSX.")
    if text is None:
        text = data.decode(windows_code_page(data, file_name))
    return text.lstrip("\ufeff").rstrip("\0\x1a")


def is_legacy_encoding(data: bytes) -> bool:
    """Return whether `data` is in none of the Unicode encodings."""
    return (
        b"\0" not in data
        and data.decode(errors="ignore").encode() != data
        and not data.startswith(tuple(_BYTE_ORDER_MARKS))
    )


def code_page_showing(data: bytes, names: Collection[str]) -> str | None:
    """Return the code page in which `data` spells the most of `names`, if that settles how to read it."""
    telling = [name for name in names if not name.isascii()][:_MAX_NAMES_TRIED]
    texts = {page: _decode_as(data[:_MAX_BYTES_TRIED], page) for page in ("cp1252", *_OTHER_CODE_PAGES)}
    spelled = {page: sum(name in text for name in telling) for page, text in texts.items()}
    best = [page for page in texts if spelled[page] == max(spelled.values()) > 0]
    return best[0] if len({texts[page] for page in best}) == 1 else None


def windows_code_page(data: bytes, file_name: str) -> str:
    """Return Windows-1252 or Windows-1250, whichever decodes `data` to plausible words.

    If neither does, raise `InputRefused` and name the line.
    """
    as_utf8 = data.decode(errors="replace")
    if len(re.findall("[^\x00-\x7f\ufffd]", as_utf8)) > 3 * as_utf8.count("\ufffd"):
        number = as_utf8.count("\n", 0, as_utf8.index("\ufffd")) + 1
        raise InputRefused(f"{file_name}, line {number}: a character is damaged in this UTF-8 file. Type it again.")
    words = (word for word in dict.fromkeys(re.split(rb"[\s,;|]+", data)) if not word.isascii())
    odd = list(islice((word for word in words if not reads_as_western(_decode_as(word, "cp1252"))), _MAX_NAMES_TRIED))
    if not odd:
        return "cp1252"
    if reads_as_central(_decode_as(data, "cp1250"), (_decode_as(word, "cp1250") for word in odd)):
        return "cp1250"
    number, readings = len(data[: data.index(odd[0]) + 1].splitlines()), ", ".join(_candidate_decodings(odd[0]))
    raise InputRefused(
        f"{file_name}, line {number}: the file is not UTF-8, and its encoding is unclear at "
        f"{_decode_as(odd[0], 'cp1252')[:40]!r}{f' ({readings})' if readings else ''}. "
        'Save it as XLSX or "CSV UTF-8", or give --encoding.'
    )


def _checked(encoding: str) -> str:
    with suppress(LookupError, ValueError):
        if codecs.lookup(encoding).name not in _NOT_FOR_FILES:
            "a".encode(encoding)  # Codecs such as hex refuse text.
            return encoding
    raise InputRefused(f"{encoding[:40]!r} is not an encoding. Try one like cp1250, mac_roman or shift_jis.")


def _decode_as(data: bytes, code_page: str) -> str:
    return data.decode(code_page, errors="replace")


def _candidate_decodings(word: bytes) -> Iterator[str]:
    seen = {""}
    for name in _OTHER_CODE_PAGES:
        reading = _decode_as(word, name)
        if reading not in seen and all(character.isascii() or character.isalpha() for character in reading):
            seen.add(reading)
            yield f"{reading[:40]!r} in {name}"
