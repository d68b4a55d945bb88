"""Heuristics that tell correctly decoded text from text decoded with the wrong code page."""

import re
import unicodedata
from collections.abc import Iterable

_SIGNS = "©®™€£¥§°«»‘’“”„–—…•·×¡¿ºª²³½\xa0\xad"
# Windows-1250's letters turn into Western ones, but in places where no Western language puts those.
_MISPLACED = re.compile(
    "|".join(
        (
            r"è(?:[aeouyáéíóúýk]|i(?!x)|n[áíýo])|[aáíóú]è|^è(?![rvz]e|x|p|$)",  # č
            r"[ìù][^\W\d]|[aeoáéíý]ì|[aáéí]ò|eò\b|ò[aáuí]|[áí].*[ìù]",  # ě, ů, ň
            r"[aeiouáéíóú]ø(?![eyr])|ø(?:[aouáí]|e[^nrst\W]|i[cnm])|pø[ie]|[áí].*ø|ø.*[áí]",  # ř
            r"[aeiouy]æ\b|æ[aeu]|æi(?!sk)",  # ć
            r"ñ(?![aeiouáéíóú])",  # ń
            r"õ(?!e)|ã(?![oe]|s?\b)|[^çfhmnrs]ã\b",  # ő, ă
            r"(?:[kwáó]|[crs]z).*[êûœ]|[êû].*(?:[kwá]|[crs]z)|œ(?![iudt]|$)|[aeiouy]œ",  # ę, ű, ś
            r"[^\W\d]{3}[³º¿]",  # ł, ş, ż
            r"[ðþý]",  # As likely to be đ and ţ, or Turkish ğ, ş and ı, as Icelandic.
        )
    )
)
_CENTRAL_ALPHABETS = {
    "Czech": "áčďéěíňóřšťúůýž",
    "Slovak": "áäčďéíĺľňóôŕšťúýž",
    "Polish": "ąćęłńóśźż",
    "Hungarian": "áéíóöőúüű",
    "Croatian and Slovene": "čćđšž",
    "Romanian": "ăâîşţ",
}
_IN_FOREIGN_NAMES = "äéöüß"
_ALSO_WESTERN = set("áéíóúýâîôäöüß")
_MIN_DISTINCTIVE_LETTERS = 3


def reads_as_western(word: str) -> bool:
    """Return whether a word decoded as Windows-1252 looks like a Western one."""
    for run in re.finditer(r"[^\x00-\x7f]+", word):
        letters = [character for character in run[0] if character not in _SIGNS]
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
    return not any(_MISPLACED.search(part) for part in re.findall(r"[\w¿]{1,40}", word.lower()))


def reads_as_central(text: str, telling_words: Iterable[str]) -> bool:
    """Return whether a text decoded as Windows-1250 is surely in one of that code page's languages.

    `telling_words` are those that cannot be Western. Too few of their letters could fit an alphabet by chance.
    """
    accented = {character.lower() for character in set(text) - set(_SIGNS) if not character.isascii()}
    telling = accented.intersection("".join(telling_words).lower()) - _ALSO_WESTERN
    return any(
        accented <= {*letters, *_IN_FOREIGN_NAMES}
        and len(telling) >= min(_MIN_DISTINCTIVE_LETTERS, len(set(letters) - _ALSO_WESTERN))
        for letters in _CENTRAL_ALPHABETS.values()
    )
