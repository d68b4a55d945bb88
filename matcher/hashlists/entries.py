"""Parses and validates one entry of a hash list."""

import hashlib
import re
import unicodedata
from dataclasses import dataclass

from backends.errors import InputRefused
from matcher.methods import BINARY_METHODS, binary_method_named

_NUMBER = re.compile(r"-?\d+|\d[.,]?\d*e\+?\d+", re.IGNORECASE)


@dataclass(frozen=True)
class ListedHash:
    """A hash from a list, with the name of its method."""

    method: str
    hex: str

    @classmethod
    def parse(cls, text: str, method_name: str) -> "ListedHash":
        if not text:
            raise InputRefused("it has no hash. Fill it in or delete the row.")
        if not method_name:
            raise InputRefused("nothing says which method made the hash. Add a method column, or use --method.")
        method = binary_method_named(unicodedata.normalize("NFKC", method_name))
        digits = re.sub(r"^'|\s", "", unicodedata.normalize("NFKC", text))
        try:
            hashed = method.parse(digits)
        except InputRefused as refusal:
            if _NUMBER.fullmatch(digits):
                advice = "A spreadsheet may have taken it for a number: format the column as text and paste it again."
                raise InputRefused(f"{refusal} {advice}") from None
            raise
        return cls(method.name, hashed.hex())

    @property
    def identity(self) -> str:
        """A digest that stands in for a file's SHA-256, so that importing a hash again gives the same work."""
        return hashlib.sha256(f"{self.method}:{self.hex}".encode()).hexdigest()

    @property
    def is_blank(self) -> bool:
        """Whether this is what a plain picture hashes to, which identifies nothing."""
        ones = int(self.hex, 16).bit_count()
        return min(ones, BINARY_METHODS[self.method].bits - ones) <= 1
