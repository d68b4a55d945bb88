"""The text of a page, in which the credit that a license requires is looked for."""

from dataclasses import dataclass
from typing import Self

# The first release stored only the shown text, with single spaces, so this never occurs in it.
_SEPARATOR = "\f"


@dataclass(frozen=True)
class PageText:
    """A page's text, split by how surely a visitor sees it."""

    shown: str = ""  # The words that a visitor reads.
    # Words that a visitor may or may not get to read: attributes, script data, and other decodings of the page.
    possibly_shown: str = ""
    gap: str = ""  # Why the page may show text that was not extracted. Empty if it was read completely.
    comments: str = ""  # What readers wrote, which is not in `shown`.
    captions: str = ""  # The captions of pictures, one a line, which are not in `shown` either.

    def serialize(self) -> str:
        parts = (self.shown, self.possibly_shown, self.gap, self.comments, self.captions)
        return _SEPARATOR.join(part.replace(_SEPARATOR, " ") for part in parts).rstrip(_SEPARATOR)

    @classmethod
    def parse(cls, stored: str) -> Self:
        return cls(*stored.split(_SEPARATOR, 4))
