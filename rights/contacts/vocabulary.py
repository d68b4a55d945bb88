"""The words by which sites label their contact pages, in the languages that Copyhound knows. Pure."""

import re
from typing import Literal, get_args
from urllib.parse import unquote, urlsplit

from backends.texts import searchable

# The most useful first.
PageKind = Literal["copyright", "imprint", "contact", "about", "terms"]
PAGE_KINDS: tuple[PageKind, ...] = get_args(PageKind)

_LABELS: dict[PageKind, str] = {
    "copyright": r"dmca(?: \w+){0,2}|copyright(?: (?:policy|notice|complaints?|claims?|infringement|agent|dmca))?"
    r"|(?:report )?(?:abuse|infringement)|report (?:copyright infringement|illegal content)|(?:notice and )?takedown"
    r"(?: policy| request)?|intellectual property(?: policy)?|urheberrecht|droits? d auteur|derechos de autor"
    r"|direitos autorais|правообладателям|著作権(?:について)?|版权声明|版權聲明",
    "imprint": r"impressum|imprint|anbieterkennzeichnung|offenlegung"
    r"|legal(?: (?:notices?|info(?:rmation)?|disclosure))?"
    r"|site notice|(?:mentions?|informations?|infos) légales?|aviso legal|avís legal|nota legal|note legali"
    r"|información legal|informazioni legali|colofon|colophon|ficha técnica|expediente|impresszum|tiráž|künye"
    r"|nota prawna|выходные данные|特定商取引法(?:に基づく表[記示])?|運営者情報|運営会社|会社概要",
    "contact": r"contacts?(?: ?(?:us|me|info|information|details|form|page))?|get in touch"
    r"|(?:e ?mail|write to) (?:us|me)"
    r"|kontakt(?:e|y|formular|seite| aufnehmen|a oss| os| oss|ieren sie uns)?|(?:nous|me) (?:contacter|joindre|écrire)"
    r"|contactez (?:nous|moi)|contact(?:os?|ar|e)|contácta(?:nos|me)|contácte(?:nos|me)|contatt(?:i|o|aci|ami)"
    r"|contatos?|fale conosco|contact opnemen|neem contact op|yhteystiedot|ota yhteyttä|kapcsolat|iletişim"
    r"|контакт[ыи]|обратная связь|επικοινωνία|お?問い?合わ?せ|联系我们|联系方式|聯絡我們|聯繫我們|문의하기|연락처"
    r"|اتصل بنا|צור קשר|hubungi kami|kontak|liên hệ",
    "about": r"about(?: ?(?:us|me))?|(?:ü|ue)ber (?:uns|mich)|à propos|qui sommes nous|quiénes somos"
    r"|sobre (?:nosotros|mí|nós)"
    r"|acerca de|chi (?:siamo|sono)|quem somos|over (?:ons|mij)|om oss?|o nas|о нас|masthead|关于我们",
    "terms": r"terms(?: (?:of (?:use|service)|(?:and )?conditions))?|tos|privacy(?: policy)?|disclaimer|agb|cgu"
    r"|datenschutz(?:erkl(?:ä|ae)rung)?|nutzungsbedingungen|política de privacidad|politique de confidentialité",
}
_PATTERNS = {kind: re.compile(searchable(words)) for kind, words in _LABELS.items()}
_JOINER = re.compile(r"[&/|+,·・]| - | (?:and|und|et|y|e|en) ")
_CONTACT_SOMEBODY = re.compile(r"(?:contact(?:er|ez)?|kontakt zu[mr]?|fale com)(?: \w+){1,3}")
# A tag named "copyright" lists articles, and /someone/about is a member's page.
_LISTING = re.compile(r"/(?:tags?|categor\w+|topics?|labels?|search|themen?|authors?|users?|members?)/")

# An imprint also names the people who built, host or supervise the site.
THIRD_PARTY = re.compile(
    searchable(
        r"web ?design|design(?:ed)? by|(?:developed|built|powered|made|hosted|website|site|theme) by|hosting|hoster"
        r"|realisierung|umsetzung|gestaltung|programmierung|aufsichts|schlichtung|streitbeilegung|kammer\b|behörde"
        r"|landesbeauftragte|datenschutzbeauftragte|bildnachweis|bildquelle|versicher|héberge|réalisation|conception"
        r"|création du site|médiat(?:eur|ion)|\bcnil\b|crédits? photo|diseño web|alojamiento|desarroll"
        r"|realizza(?:to|zione)|garante|supervisory|commissioner|ombuds|dispute resolution|photo credit"
        r"|data protection (?:officer|authority)|advertis|werbung|vermarkt|publicit"
    )
)
COMMENTS_HEADING = re.compile(
    searchable(
        r"(?:\d+|one|no|ein|un|recent|latest|reader|neueste) (?:comments?|responses?|replies|thoughts? on|kommentare?"
        r"|gedanken? zu|antworten|commentaires?|réponses?|comentarios?|comentários?|commenti|reacties)\b.*"
        r"|(?:comments|kommentare|commentaires|comentarios|commenti|reacties|guestbook|gästebuch|livre d or"
        r"|комментарии|コメント|评论)(?: \d+)?"
    )
)


def plain_words(text: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", searchable(text.replace("İ", "i"))))


def kind_of_page(label: str, url: str, is_in_frame: bool) -> PageKind | None:
    """Return what a link leads to, by its whole label or else its path.

    A headline that has one of the words is neither.

    `is_in_frame` says that the link is in a menu or a footer. In an article, "copyright" may lead anywhere.
    """
    path = unquote(urlsplit(url).path).lower().rstrip("/")
    if _LISTING.search(path) or ("/wiki/" in path and not is_in_frame):
        return None
    if is_in_frame and _CONTACT_SOMEBODY.fullmatch(plain_words(label)):
        return "contact"
    if not is_in_frame and re.fullmatch("copyright|infringement|abuse|takedown|legal|dmca", label):
        label = ""
    file_name = re.sub(r"\.\w{2,5}$", "", re.sub(r"/index\.\w+$", "", path).rpartition("/")[2])
    for text in (label, re.sub(r"^\d+-|[-_]\d+$", "", file_name)):
        names = [plain_words(part) for part in (text, *_JOINER.split(text.lower()))] if len(text) <= 60 else []
        if kind := next((kind for kind in PAGE_KINDS if any(map(_PATTERNS[kind].fullmatch, names))), None):
            return kind
    return None
