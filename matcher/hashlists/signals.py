"""ThreatExchange's names. It calls a hash a signal, and lists picture hashes together with URLs, text and digests."""

import re
import unicodedata

from matcher.methods import BINARY_METHODS

# PDQ's authors advise discarding hashes of lower quality: they come from flat pictures, and match one another.
MIN_PDQ_QUALITY = 50

# `pdq_ocr` is a PDQ hash that counts only together with the picture's text, which Copyhound does not read.
OTHER_SIGNAL_TYPES = (
    r"hash_(?!pdq\b)\w+|(?:video|photo|url)_(?:md5|tmk_pdqf)|pdq_ocr|vpdq|tmk|url|uri|raw_text|text_string|trend_query"
)
_OTHER_SIGNAL_TYPE = re.compile(OTHER_SIGNAL_TYPES, re.IGNORECASE)
_NOT_TO_MATCH = {"FALSE_POSITIVE", "NEGATIVE_CLASS", "NON_MALICIOUS"}
_OPINIONS = {*_NOT_TO_MATCH, "TRUE_POSITIVE", "POSITIVE_CLASS", "WORTH_INVESTIGATING", "INVESTIGATION_SEED", "DISPUTED"}


def method_of(signal_type: str) -> str | None:
    """Return the method that a type such as `HASH_PDQ` or `pdq` stands for, if Copyhound has it."""
    name = signal_type.lower().removeprefix("hash_")
    return name if name in BINARY_METHODS else None


def quality_of(text: str) -> float | None:
    """Parse a quality score as a spreadsheet may have saved it. Returns None if it is not a number."""
    plain = unicodedata.normalize("NFKC", text).strip("\"' %").replace(",", ".")
    return float(plain) if re.fullmatch(r"\+?[0-9]+(\.[0-9]*)?([eE][+-]?[0-9]+)?", plain) else None


def is_other_signal(signal_type: str) -> bool:
    return not method_of(signal_type) and _OTHER_SIGNAL_TYPE.fullmatch(signal_type) is not None


def is_opinion(text: str) -> bool:
    return text.upper() in _OPINIONS


def is_marked_harmless(opinion: str) -> bool:
    """Return whether the list's authors say that the signal should not match."""
    return opinion.upper() in _NOT_TO_MATCH
