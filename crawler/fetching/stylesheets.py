"""Which of a stylesheet's pictures a given page shows. One sheet serves a whole site, and most rules fit few pages."""

import re
from collections import defaultdict
from dataclasses import replace

from backends.jobs.sightings import Sighting
from backends.web.captures import Capture
from crawler.harvest import harvest

_MAX_RULES = 5000
_NAMES_A_PICTURE = re.compile(rb"url\(|image-set\(", re.IGNORECASE)
_NO_REQUIREMENT = re.compile(rb"/\*.*?(?:\*/|\Z)|\([^()]*\)|\[[^\[\]]*\]", re.DOTALL)
_CLASS_OR_ID = re.compile(rb"[.#]([A-Za-z_-][\w-]*)")


class StylesheetPictures:
    """The pictures of one stylesheet, with the selectors that use them.

    A picture is left out of a page only when no element of the page can match its rules. In doubt, it is kept.
    """

    def __init__(self, sheet: Capture, sightings: list[Sighting]) -> None:
        self.sightings = sightings
        # For each picture, the classes and ids that each of its selectors asks of an element.
        self._selectors: dict[str, set[frozenset[bytes]]] = defaultdict(set)
        rules = [rule for rule in sheet.body.split(b"}") if _NAMES_A_PICTURE.search(rule)]
        for rule in rules if len(rules) <= _MAX_RULES else ():
            before, _, declarations = rule.rpartition(b"{")
            selectors = _requirements(before.rpartition(b"{")[2])
            for sighting in harvest(replace(sheet, body=b"a{" + declarations + b"}")).sightings:
                self._selectors[sighting.url] |= selectors

    def shown_in(self, markup: bytes) -> list[Sighting]:
        """Return the pictures whose rules may apply to this page.

        A class or id counts wherever it occurs in the markup, which covers classes that the page's own scripts set.
        """
        if b"\0" in markup[:100]:  # UTF-16
            return self.sightings
        return [
            sighting
            for sighting in self.sightings
            if any(all(name in markup for name in names) for names in self._selectors.get(sighting.url) or [()])
        ]


def _requirements(selector_list: bytes) -> set[frozenset[bytes]]:
    text = _NO_REQUIREMENT.sub(b"", selector_list).rpartition(b";")[2]
    if any(unusual in text for unusual in (b"\\", b"(", b"*/", b"@")):
        return {frozenset()}
    # Only the element itself is judged. Its ancestors' classes, such as "js" on <html>, often come from scripts.
    subjects = (re.split(rb"[\s>+~]+", selector.strip())[-1] for selector in text.split(b","))
    return {frozenset(_CLASS_OR_ID.findall(subject)[:1]) for subject in subjects}
