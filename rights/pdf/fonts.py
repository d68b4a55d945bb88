"""The fonts that documents are set in, and what becomes of a character that none of them has."""

import functools
import unicodedata
from importlib import resources
from pathlib import Path

import typst
import uharfbuzz

_FONT_PACKAGES = ("manimgx_fonts", "noto_cjk_sans_jp_regular", "fontpkg_ibm_plex_sans_arabic")
# Noto Sans Arabic draws a letter's dots as separate glyphs, and readers then extract that letter twice.
_FIRST_FAMILIES = ("Noto Sans", "IBM Plex Sans Arabic")
# These draw nothing, but spelling depends on them: joiners, direction marks, optional breaks and variation selectors.
_INVISIBLE_SPELLING = frozenset("\u00ad\u061c\u200b\u200c\u200d\u200e\u200f") | frozenset(
    map(chr, [*range(0xFE00, 0xFE10), *range(0xE0100, 0xE01F0)])
)


def _font_folders() -> list[Path]:
    return [Path(str(resources.files(package))) for package in _FONT_PACKAGES]


@functools.cache
def load_fonts() -> typst.Fonts:
    """Return the installed font packages' fonts. System fonts are left out, so every machine prints the same."""
    return typst.Fonts(include_system_fonts=False, include_embedded_fonts=False, font_paths=_font_folders())


def font_families() -> list[str]:
    """Return the families in the order in which they are tried for a character."""
    others = set(load_fonts().families()) - set(_FIRST_FAMILIES)
    return [*_FIRST_FAMILIES, *sorted(others, key=lambda name: ("Emoji" in name, "Symbols" in name, name))]


@functools.cache
def _covered_code_points() -> frozenset[int]:
    covered: set[int] = set()
    for folder in _font_folders():
        for path in folder.rglob("*.[ot]tf"):
            covered.update(uharfbuzz.Face(uharfbuzz.Blob.from_file_path(path)).unicodes)
    return frozenset(covered)


def printable(line: str) -> str:
    """Return the line with each character that cannot be printed spelled as its code point, like `[U+0F40]`.

    That includes control characters and direction overrides, with which a crawled page could disguise an address.
    """
    if line.isascii() and line.isprintable():
        return line
    return "".join(character if _can_print(character) else f"[U+{ord(character):04X}]" for character in line)


def _can_print(character: str) -> bool:
    if character in _INVISIBLE_SPELLING:
        return True
    return unicodedata.category(character) not in ("Cc", "Cf", "Co", "Cs") and ord(character) in _covered_code_points()
