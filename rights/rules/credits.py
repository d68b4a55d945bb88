"""Whether a picture has the credit that a license requires, and whom else its caption credits. Pure."""

import re
import unicodedata
from dataclasses import dataclass
from functools import cached_property, lru_cache

_PLAIN_MARKS = str.maketrans({"©": "(c)", "ⓒ": "(c)"} | dict.fromkeys("‘’ʼ`´", "'") | dict.fromkeys("“”„«»", '"'))
# How people spell a letter that their keyboard lacks: bare, or as German and the Nordic languages do.
_BARE = {"ø": "o", "æ": "ae", "œ": "oe", "ł": "l", "đ": "d", "ð": "d", "þ": "th", "ı": "i"}
_SPELLINGS = (str.maketrans(_BARE), str.maketrans(_BARE | {"ä": "ae", "ö": "oe", "ü": "ue", "ø": "oe", "å": "aa"}))
_CREDIT_WORDS = (
    r"copyright|photo(?:graph(?:s|y|er|ie)?|s)?|foto(?:s|gra(?:f|fie|fia|fía|fin))?|images?|imagen|pictures?"
    r"|bild(?:er|nachweis|quelle|rechte)?|illustrations?|cr[eé]dit(?:s|os?|i)?|courtesy|source|quelle|фото|写真|撮影"
)
_MARK = re.compile(rf"©|\b(?:{_CREDIT_WORDS})\b")
_PREAMBLE = re.compile(
    rf"^(?:[\s:.,–-]|©|ⓒ|\(c\)|\d{{4}}\b|(?:{_CREDIT_WORDS})(?:\s+(?:by|of|von)\b|\s*:|\s+(?=credit|courtesy|©))"
    r"|copyright\b|by\b)+",
    re.IGNORECASE,
)
_RESERVATION = re.compile(r"[\s.,]*(?:all rights reserved\W*|\b\d{4}\W*)+$", re.IGNORECASE)
_CREDIT_LINE = re.compile(
    rf"(?:©|\(c\)|\bcopyright\b|\b(?:{_CREDIT_WORDS})(?:\s*:|\s+(?:by|von|courtesy)\b)|\bcourtesy of\b)"
    r"[\s\d:–-]*(?:of\s+)?(\S.{0,100})",
    re.IGNORECASE,
)
_ALL_PICTURES = re.compile(
    r"\b(?:all|alle|toutes|todas)\b.{0,8}\b(?:photo|foto|image|picture|bild)|\b(?:photos|fotos)\b"
)
_MAX_MARK_DISTANCE_CHARACTERS = 80  # Characters before a name in which a word such as "Photo" makes it a credit.
_AGENCIES = {
    "Getty Images": r"getty(?: ?images)?(?! (?:museum|center|villa))",
    "iStock": r"istock(?:photo)?",
    "Shutterstock": r"shutterstock",
    "Adobe Stock": r"adobe ?stock|stock\.adobe\.com|fotolia",
    "Alamy": r"alamy",
    "Reuters": r"reuters",
    "Associated Press": r"associated press|ap photo|(?-i:AP)(?=\s*(?:[/)]|$))",
    "AFP": r"(?-i:AFP)|agence france.presse",
    "dpa": r"dpa|picture[ -]alliance",
    "EPA": r"epa-efe|(?-i:EPA)(?=\s*(?:[/)]|$))",
    "Imago": r"imago(?: images)?(?=\s*(?:[/)]|$))",
    "Magnum Photos": r"magnum photos",
    "PA Images": r"pa (?:images|media|wire)",
    "Keystone": r"keystone(?=\s*(?:[/)]|$)|-sda)",
    **{name: name for name in ("Dreamstime", "Depositphotos", "123RF", "Stocksy", "Westend61", "laif", "Anadolu")},
    **{
        name: name
        for name in ("Unsplash", "Pexels", "Pixabay", "Freepik", "EyeEm", "plainpicture", "Sipa", "Zuma Press")
    },
}
_AGENCY = re.compile("|".join(rf"(\b(?:{pattern})\b)" for pattern in _AGENCIES.values()), re.IGNORECASE)


def normalise_for_comparison(text: str) -> str:
    """Return `text` without the differences a reader overlooks: case, spacing, Unicode form, kind of quote or dash."""
    folded = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", text.translate(_PLAIN_MARKS)).casefold())
    kinds = {ord(character): unicodedata.category(character) for character in set(folded)}
    plain = {code: "-" if kind == "Pd" else "" for code, kind in kinds.items() if kind in ("Pd", "Cf", "Cc")}
    return "".join(folded.translate(plain).split())


def agency_in(caption: str, own_name: str = "") -> str:
    """Return the picture agency that a caption names, or "". An owner is not told of itself."""
    named = (list(_AGENCIES)[(found.lastindex or 1) - 1] for found in _AGENCY.finditer(caption))
    return next((name for name in named if name.casefold() not in own_name.casefold()), "")


def credited_in(caption: str) -> str:
    """Return whom a caption credits, as written, or "". "Photo: the harbour at dawn" credits nobody."""
    if (found := _CREDIT_LINE.search(caption)) and not (found[1][0].islower() and found[1].count(" ") > 2):
        return found[1].strip(" )].")
    return agency_in(caption)


@dataclass(frozen=True)
class CreditText:
    """A text in which to look for a credit, with its normalised forms cached."""

    text: str = ""

    @cached_property
    def spellings(self) -> set[str]:
        """The text in lower case with single spaces, once for each way of transliterating accented letters."""
        # Text stored by the first release has no space between paragraphs.
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", self.text).translate(_PLAIN_MARKS)
        folded = unicodedata.normalize("NFKC", spaced).casefold().replace("(c)", " © ")
        bare = (unicodedata.normalize("NFD", folded.translate(table)) for table in _SPELLINGS)
        return {" ".join(re.findall(r"©|[^\W_]+", re.sub("[\u0300-\u036f\xad]", "", each))) for each in bare}

    @cached_property
    def compact(self) -> str:
        return normalise_for_comparison(self.text)

    def has_name(self, name: str) -> bool:
        return any(_pattern(name, with_initial=True).search(text) for text in self.spellings)

    def has_credit(self, credit: str) -> bool:
        """Return whether the text has the exact credit, or each of its names after a marker such as "Photo"."""
        if any(_pattern(credit).search(text) for text in self.spellings):
            return True
        return all(
            any(
                _MARK.search(text, max(0, found.start() - _MAX_MARK_DISTANCE_CHARACTERS), found.end() + 2)
                for text in self.spellings
                for found in _pattern(name, with_initial=True).finditer(text)
            )
            for name in names_in(credit)
        )

    def mentions(self, credit: str) -> bool:
        """Return whether the text contains any of the names in a credit."""
        return bool(self.text) and any(map(self.has_name, names_in(credit)))

    def credits_all_pictures(self) -> bool:
        """Return whether the text has wording such as "All photos", which applies a credit to a whole gallery."""
        return any(_ALL_PICTURES.search(text) for text in self.spellings)


def names_in(credit: str) -> list[str]:
    """Return the names that a credit consists of: "© 2025 Ann Lee / Harbour Studio" has two."""
    names = (
        _RESERVATION.sub("", _PREAMBLE.sub("", part)).strip() for part in re.split(r"[|©]|(?<![:/])/(?!/)", credit)
    )
    return [name for name in names if re.search(r"[^\W\d_]", name)] or [credit]


@lru_cache(maxsize=512)
def _pattern(name: str, with_initial: bool = False) -> re.Pattern[str]:
    """Compile a pattern that finds a name in `spellings`, however it is spaced, but not inside a longer word."""
    forms = []
    for spelling in sorted(filter(None, CreditText(name).spellings)):
        words = spelling.split()
        orders = [words]
        if with_initial and 2 <= len(words) <= 3:
            orders += [[words[-1], *words[:-1]], [*words[1:], words[0]], [words[0], words[-1]]]
            forms.append(rf"(?<![^\W\d]){re.escape(words[0][0])} {' ?'.join(map(re.escape, words[-1]))}(?![^\W\d])")
        for letters in map("".join, orders):
            # Scripts without case, such as Chinese, put no spaces around a name.
            before = r"(?<![^\W\d])" if letters[0].islower() else ""
            after = r"(?![^\W\d])" if letters[-1].islower() else ""
            forms.append(before + " ?".join(map(re.escape, letters)) + after)
    return re.compile("|".join(forms) or "(?!)")
