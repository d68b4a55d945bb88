"""Text from bytes whose encoding nobody declared."""

import codecs
import re
import unicodedata
from collections.abc import Collection, Iterator

from backends.errors import InputRefused

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = {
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
_OTHER_CODE_PAGES = ("mac_roman", "cp850", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949", "big5")
_NAMES_TRIED, _BYTES_TRIED = 2000, 2**16
_WESTERN_SIGNS = "©®™€£¥§°«»‘’“”„–—…•·×¡¿ºª²³½\xa0\xad"


def decode_text(data: bytes, file_name: str, encoding: str | None = None) -> str:
    """Decode by the byte-order mark, else by `encoding`, else as UTF-8 or, where that reads well, Windows-1252.

    Other code pages cannot be told apart from a few names, and a misread credit would accuse a licensee.
    So those are refused, with the readings to choose from.
    """
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    known = marked or encoding or _ZERO_PATTERNS.get(tuple(byte == 0 for byte in data[:4]))
    try:
        text = data.decode(known or "utf-8")
    except LookupError:
        raise InputRefused(f"{encoding!r} is not an encoding. Try one like cp1250, mac_roman or shift_jis.") from None
    except UnicodeError as error:
        if known:
            raise InputRefused(f"{file_name} is not valid {known} text ({error}). Save it as UTF-8.") from None
        text = None
    # DOS programs close a file with Ctrl-Z, and some others pad it with zeros.
    if "\0" in (data.decode("latin-1") if text is None else text).rstrip("\0"):
        raise InputRefused(f"{file_name} is not a text file. Save it as CSV or XLSX.")
    return (_western_text(data, file_name) if text is None else text).lstrip("\ufeff").rstrip("\0\x1a")


def in_code_page(data: bytes) -> bool:
    """Whether `data` is in none of the Unicode encodings."""
    return b"\0" not in data and data.decode(errors="ignore").encode() != data and not data.startswith(tuple(_MARKS))


def code_page_showing(data: bytes, names: Collection[str]) -> str | None:
    """The code page in which `data` spells the most of `names`, if that settles how to read it."""
    telling = [name for name in names if not name.isascii()][:_NAMES_TRIED]
    texts = {page: data[:_BYTES_TRIED].decode(page, errors="replace") for page in ("cp1252", *_OTHER_CODE_PAGES)}
    spelled = {page: sum(name in text for name in telling) for page, text in texts.items()}
    best = [page for page in texts if spelled[page] == max(spelled.values()) > 0]
    return best[0] if len({texts[page] for page in best}) == 1 else None


def _western_text(data: bytes, file_name: str) -> str:
    as_utf8 = data.decode(errors="replace")
    if len(re.findall("[^\x00-\x7f\ufffd]", as_utf8)) > 3 * as_utf8.count("\ufffd"):
        number = as_utf8.count("\n", 0, as_utf8.index("\ufffd")) + 1
        raise InputRefused(f"{file_name}, line {number}: a character is damaged in this UTF-8 file. Type it again.")
    text = data.decode("cp1252", errors="replace")
    for number, line in enumerate(re.split(r"\r\n?|\n", text), 1):
        if line.isascii():
            continue
        if odd := next((word for word in line.split() if not _reads_well(word)), None):
            readings = ", ".join(_readings(odd.encode("cp1252", errors="replace") if "\ufffd" not in odd else b""))
            raise InputRefused(
                f"{file_name}, line {number}: the file is not UTF-8, and its encoding is unclear at {odd[:40]!r}"
                + (f" ({readings})" if readings else "")
                + '. Save it as XLSX or "CSV UTF-8", or name the encoding with --encoding.'
            )
    return text


def _reads_well(word: str) -> bool:
    """Whether a word decoded as Windows-1252 looks like a Western one, and not like another code page misread."""
    for run in re.finditer(r"[^\x00-\x7f]+", word):
        letters = [character for character in run[0] if character not in _WESTERN_SIGNS]
        # These letters sit where other code pages keep their commonest ones, and are rare in Western text.
        if any(letter in "ŠšŽžŸƒ" or not unicodedata.name(letter, "").startswith("LATIN") for letter in letters):
            return False
        before, after = word[: run.start()][-1:], word[run.end() :][:1]
        if len(letters) > 2 or (before.islower() and any(letter.isupper() for letter in letters)):
            return False
        if after.islower() and (run[0][-1] in "£¥²³½ºª§" or (before.isalpha() and run[0][-1] in "©®™€°„“”•×¡¿")):
            return False
        if run[0][0] in "ÃÂ" and len(run[0]) > 1:
            return False
    return True


def _readings(word: bytes) -> Iterator[str]:
    seen = {""}
    for name in _OTHER_CODE_PAGES:
        reading = word.decode(name, errors="replace")
        if reading not in seen and all(character.isascii() or character.isalpha() for character in reading):
            seen.add(reading)
            yield f"{reading[:40]!r} in {name}"
