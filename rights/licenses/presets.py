"""Creative Commons licenses as terms."""

import re

from rights.licenses.model import Terms

NON_COMMERCIAL = "purpose: non-commercial use only"

_ELEMENTS = ("BY", "BY-SA", "BY-ND", "BY-NC", "BY-NC-SA", "BY-NC-ND")
_DEED = re.compile(r"(?:https?://)?(?:www\.)?creativecommons\.org/(?:licenses|publicdomain)/([a-z-]+)/(\d\.\d)\b")
_NAME = re.compile(r"(?:cc|creative commons)[ _-]?(0|zero|by(?:[ _-](?:nc|nd|sa))*)(?:[ _-]v?(\d\.\d))?")


def preset_named(text: str) -> str | None:
    """Return the standard name ("CC BY-NC 4.0") for a name, SPDX id or deed URL, or None if it is no such license."""
    spelled = " ".join(text.lower().split())
    found = _DEED.match(spelled) or _NAME.fullmatch(spelled)
    if not found:
        return None
    # Version 1.0 put the elements in another order.
    elements = re.sub("[ _]", "-", found[1]).upper().replace("ND-NC", "NC-ND")
    if elements in ("0", "ZERO"):
        return "CC0 1.0"
    return f"CC {elements} {found[2] or '4.0'}" if elements in _ELEMENTS else None


def with_preset(terms: Terms, preset: str, creator: str) -> Terms:
    """Return `terms` with the conditions of a preset added. The credit defaults to the creator's name."""
    elements = preset.split()[1].split("-")
    return Terms.checked(
        **dict(terms)
        | {
            "preset": preset,
            "credit": terms.credit or (creator if "BY" in elements else ""),
            "alteration_allowed": terms.alteration_allowed and "ND" not in elements,
            "unchecked": terms.unchecked + ((NON_COMMERCIAL,) if "NC" in elements else ()),
        }
    )


def shares_alike(terms: Terms) -> bool:
    """Return whether the terms are those of a Creative Commons ShareAlike license."""
    return "-SA " in terms.preset
