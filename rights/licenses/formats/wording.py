"""What the free text in a license file says about use on the web.

Only wording that is understood word for word can let a web page pass. Anything else is left to a person.
"""

import re
import unicodedata
from typing import Literal

Scope = Literal["web", "offline", "unclear"]

_WEB = {"web", "website", "websites", "webpage", "online", "internet", "digital", "webseite", "numérique"}
_OFFLINE = {
    *("print", "prints", "printed", "printing", "offline", "paper", "hardcopy"),
    *("tv", "television", "broadcast", "cinema", "billboard", "billboards", "outdoor", "ooh"),
    *("poster", "posters", "packaging", "brochure", "brochures", "flyer", "flyers", "leaflet", "merchandise"),
    *("druck", "impression", "imprimé", "impreso", "stampa", "drukwerk", "papier"),
    *("plakat", "broschüre", "affiche", "affichage"),
}
# Media that may be a web page. Beside "print", they leave open whether the license is for print alone.
_PERHAPS_WEB = {*_WEB, "social", "blog", "site", "app", "apps", "newsletter", "email", "intranet", "electronic", "all"}
_FILLERS = {"only", "use", "usage", "for", "licence", "license", "rights", "media", "edition", "nur", "nutzung"}
_FILLERS |= {"uniquement", "seulement"}
_WEB_PHRASE = re.compile(r"\b(web site|site (web|internet)|en ligne)\b", re.IGNORECASE)
# How a license is sold. These words say nothing of where the work may appear.
_SALES_MODEL = re.compile(
    r"\b(royalty free|rights managed|rf|rm|(non ?)?exclusive|standard|extended|enhanced|commercial|full|buy ?out"
    r"|unlimited|perpetual|worldwide|all media)\b"
)
_CONJUNCTION = re.compile(r"[,;/+&|]|\b(?:and|or|und|et)\b")
_NEGATION = re.compile(r"\b(no|not|non|except|excl|excluding|without|kein|keine|nicht|ohne|sauf)\b(?! ?exclusive)")
_NOT_ON_THE_WEB = re.compile(r"(no|not( for| on( the)?)?) (web|online|internet|digital)( use| usage| rights)?")
_RESTRICTING = re.compile(
    r"\b(only|must|except|excl|exclud\w+|restrict\w*|limited to|embargo\w*|prohibit\w*|forbid\w*|until|expire[sd]"
    r"|revoked|cancell?ed|terminated|withdrawn|editorial|non ?commercial|one time|single use|subject to|max(imum)? \d+"
    r"|nur|nicht für|darf nicht|sperrfrist|storniert|uniquement|seulement|interdite?|annulée?|solo|sólo|alleen)\b"
    r"|\b(may not|do not|don t|cannot|not (for|on|to be|valid|allowed|permitted|licen[cs]ed))\b"
    r"|\b(no|keine?) (web|online|internet|digital|social|crop|edit|alter|advert|commercial|re ?use|resale|sub ?licen)"
)


def scope_of(text: str) -> Scope:
    """Classify a usage or license type, such as "Print + web", as "web", "offline" or "unclear"."""
    spelled = _plain(text := _WEB_PHRASE.sub("web", text))
    parts = [set(_SALES_MODEL.sub("", _plain(part)).split()) - _FILLERS for part in _CONJUNCTION.split(text.casefold())]
    words = set().union(*parts)
    if words <= _WEB | _OFFLINE and any(part and part <= _WEB for part in parts):
        return "web"
    if not words and "all media" in spelled:
        return "web"
    rest = _NOT_ON_THE_WEB.sub("", spelled)
    if _NEGATION.search(rest) or _PERHAPS_WEB.intersection(rest.split()):
        return "unclear"
    return "offline" if words & _OFFLINE or rest != spelled else "unclear"


def is_sales_model(text: str) -> bool:
    """Return whether a license type, such as "Royalty-free", only says how the license is sold."""
    return set(_SALES_MODEL.sub("", _plain(text)).split()) <= _FILLERS - {"only", "nur", "uniquement", "seulement"}


def sounds_restricting(text: str) -> bool:
    """Return whether a remark, such as "No social media", is worded like a limit on use."""
    # Addresses are left out: print@example.org and https://example.org/only say nothing.
    words = [word for word in text.split() if "@" not in word and "://" not in word]
    spelled = _plain(" ".join(words))
    telling = set(spelled.split()) - _FILLERS
    return bool(_RESTRICTING.search(spelled) or (telling and telling <= _OFFLINE))


def scope_of_remark(text: str) -> Scope:
    """Like `scope_of`, but stricter, for text under a vague heading: "Print" under "Restrictions" may forbid print."""
    words = set(_plain(text).split())
    is_explicit = "only" in words and words <= _WEB | _OFFLINE | _FILLERS | {"and"}
    return scope_of(text) if is_explicit or _NOT_ON_THE_WEB.fullmatch(_plain(text)) else "unclear"


def _plain(text: str) -> str:
    """Return words in lower case, without punctuation.

    Symbols such as a cross stay, as words that are not understood.
    """
    return " ".join(re.findall(r"[^\W_]+|[^\w\s.,;:/+&|()'’\"–—-]", unicodedata.normalize("NFKC", text).casefold()))
