"""Takes a work's title from the words around its picture."""

import re
import textwrap

from backends.jobs.sightings import Sighting
from rights.texts import one_line

MAX_TITLE_LENGTH = 100
TYPED_RANK = 9  # Of a title that the owner typed.
# What cameras and site builders put where nobody wrote anything.
_PLACEHOLDER = re.compile(
    r"(?:(?:gallery|featured|slide|cover) )?"
    r"(?:image|img|photo(?:graph)?|picture|pic|thumb(?:nail)?|untitled|alt(?: text)?|slide|bild|foto|null|undefined"
    r"|(?:click to )?(?:enlarge|zoom|view(?: full ?size)?)|_?(?:dsc[a-z]?|mg|pxl|dji|p))?[\W\d_]*"
    r"|.*\.(?:jpe?g|png|gif|webp|avif|heic|tiff?)|https?://\S+",
    re.IGNORECASE,
)
_SEPARATORS = " ,;:|/·–—-([©"


def title_of(sighting: Sighting) -> tuple[str, int]:
    """A title and its rank: a short caption, else the alt text, else the start of a long caption, else nothing."""
    caption, alt = (_words(text, sighting.credit) for text in (sighting.caption, sighting.alt))
    if 0 < len(caption) <= MAX_TITLE_LENGTH:
        return caption, 3
    text = alt or caption
    shortened = textwrap.shorten(text, MAX_TITLE_LENGTH, placeholder="…")
    # Text without spaces, such as Japanese, has no word to end on.
    return text[:MAX_TITLE_LENGTH] if shortened == "…" else shortened, 2 if alt else 1 if caption else 0


def _words(text: str, credit: str) -> str:
    text, credit = one_line(text, 2000), one_line(credit, 2000)
    if credit and credit in text:
        before, _, after = text.partition(credit)
        text = before.rstrip(_SEPARATORS) or after.lstrip(_SEPARATORS + ")].")
    return "" if _PLACEHOLDER.fullmatch(text) else text
