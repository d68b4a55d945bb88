"""Normalises text for storing, comparing and searching."""

import re
import unicodedata

_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ufffe\uffff]")
_ACCENTS = re.compile("[\u0300-\u036f]")
_NOT_ALPHANUMERIC = re.compile(r"[\W_]+")


def encodable(text: str) -> str:
    """Replace lone surrogates, which cannot be encoded, and NUL, which PostgreSQL refuses."""
    return text.encode(errors="replace").decode().replace("\0", "%00")


def printable(text: str) -> str:
    """Remove control characters other than tab and newline, and direction overrides. Replace lone surrogates."""
    return encodable(_CONTROLS.sub("", text))


def folded(text: str) -> str:
    """Normalise case, spacing and Unicode form, so that texts that differ only in those compare equal."""
    return " ".join(unicodedata.normalize("NFKC", printable(text)).casefold().split())


def searchable(*texts: str) -> str:
    """Join and fold the texts and remove their accents. Both queries and indexed text go through this."""
    text = folded(" ".join(texts))
    return (
        text if text.isascii() else unicodedata.normalize("NFC", _ACCENTS.sub("", unicodedata.normalize("NFD", text)))
    )


def name_key(name: str) -> str:
    """Return a short lookup key that all spellings of a name share. Different names can collide, so check hits."""
    return _NOT_ALPHANUMERIC.sub("", searchable(name))[:100]
