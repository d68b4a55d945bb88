"""Recognises stand-ins: answers with a success status that are not the page that was asked for.

A stand-in is a blank or partial answer, a bot challenge, or a maintenance, error, consent or sign-in screen.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from urllib.parse import urlsplit

from lxml import etree
from w3lib.encoding import html_to_unicode

from backends.web.captures import Capture
from backends.web.file_endings import is_complete_file

MAX_PARSED_BYTES = 4 << 20
# A screen that stands in for a page says little. A longer text that has one of its phrases only mentions it.
MAX_SCREEN_WORDS = 300
_CHALLENGE_HEADERS = {"cf-mitigated": "challenge", "x-amzn-waf-action": "c", "x-vercel-mitigated": "challenge"}
_CHALLENGE_MARKUP = re.compile(
    rb"_cf_chl_opt|cf-browser-verification|captcha-delivery\.com|px-captcha|Incapsula incident|sucuri_cloudproxy_js"
    rb"|/\.well-known/sgcaptcha|anubis_challenge|/\.well-known/ddos-guard|gokuProps"
)
_PHRASES = {
    "a bot challenge": r"just a moment|one moment, please|checking (?:your|if the site)|attention required|captcha"
    r"|(?:are you|you are|you're|not) (?:a )?(?:human|robot|bot)\b|(?:security|browser|bot) (?:check|verification)"
    r"|human verification|unusual traffic|ddos|pardon our interruption|(?:enable|turn on) (?:javascript|js|cookies)"
    r"|javascript is (?:required|disabled)|access (?:is |has been )?(?:denied|restricted)|been blocked|forbidden"
    r"|request (?:was |is )?(?:rejected|blocked|unsuccessful|being verified)|too many requests|rate limit"
    r"|waiting room|you are (?:now )?in (?:line|the queue)|not available in your|please wait|kein roboter|un robot",
    "a maintenance or error screen": r"maintenance|be (?:right )?back (?:soon|shortly|in)|be right back|coming soon"
    r"|under construction|(?:temporarily|currently|service|briefly) (?:unavailable|offline|down|closed)"
    r"|try again (?:later|in|shortly)|something went wrong|error establishing|bad gateway|gateway time-?out"
    r"|(?:database|server|fatal|critical|application|internal) error|error (?:has )?occurred|too many connections"
    r"|account (?:has been |is )?suspended|limit (?:exceeded|is reached)|welcome to nginx|default (?:web ?)?page"
    r"|wartung|mantenimiento|manutenzione|manutenção|onderhoud|underhåll|przerwa techniczna|технические работы"
    r"|メンテナンス|维护|維護|점검",
    "a consent screen": r"before you continue|(?:value|about|respect) your privacy|privacy (?:choices|preferences)"
    r"|consent|\bcookies?\b|accept all|(?:verify|confirm) your age|age verification|(?:over|at least) (?:18|21)"
    r"|(?:18|21) (?:years|or older)|zustimm|einwillig|bevor sie|avant de continuer|antes de continuar|toestemming",
    "a sign-in screen": r"\b(?:log|sign)[ -]?in\b|password|members only|subscribe to (?:continue|read)"
    r"|session (?:has )?(?:expired|timed out)|anmelden|connectez-vous|iniciar sesión",
}
_SCREENS = {name: re.compile(phrases) for name, phrases in _PHRASES.items()}
_TAKEN_DOWN = re.compile(
    r"removed|deleted|taken (?:it )?down|took (?:it )?down|takedown|\bgone\b|no longer|not found|\b404\b|dmca"
    r"|(?:not|n't) (?:be found|exist|find)|nothing (?:here|to see|found)|entfernt|gelöscht|nicht gefunden|supprimé"
    r"|introuvable|eliminad|no encontrad|rimoss|removid|verwijderd|удал[её]н|削除|删除"
)
_SCREEN_ADDRESS = re.compile(
    r"(?<![a-z])(?:log-?[io]n|sign[-_]?in|o?auth|sso|consent|gdpr|cookies?|maintenance|offline|unavailable|challenge"
    r"|captcha|blocked|denied|sorry|suspended(?:page)?|age[-_]?(?:gate|check)|verify|paywall|coming-?soon|50[023])"
    r"(?![a-z])"
)
_WORD = re.compile(r"[\u3040-\u9fff]|\w+")  # Chinese and Japanese have no spaces, so each character counts.
_UNSEEN_TAGS = frozenset({"script", "style", "template", "title", "noscript"})
_MEDIA_TAGS = frozenset({"img", "picture", "video", "iframe", "frame", "embed", "object"})
_OPENS_DOCUMENT = re.compile(rb"<(?:html|head|body)[\s>]", re.IGNORECASE)
_VISIBLE_TAG = re.compile(rb"</?(?:div|p|a|span|li|section|td)[\s>]", re.IGNORECASE)
_CLOSES_DOCUMENT = re.compile(rb"</(?:html|body)\s*>", re.IGNORECASE)


@dataclass(frozen=True)
class PageOutline:
    """What a visitor sees of a page. The title and the text are in lower case."""

    title: str
    text: str
    media_count: int
    link_count: int

    @property
    def words(self) -> list[str]:
        return _WORD.findall(self.text)

    @property
    def is_blank(self) -> bool:
        return not (self.media_count or self.link_count or set(self.words) - {"loading", "redirecting"})


class _OutlineBuilder:
    """A parser target. It builds no tree, so the depth of nesting does not matter."""

    def __init__(self) -> None:
        self._texts: dict[str, list[str]] = {"": [], "title": []}
        self._inside = ""
        self._media_count = self._link_count = 0

    def start(self, tag: str, attributes: Mapping[str, str]) -> None:
        self._texts[""].append(" ")
        self._media_count += tag in _MEDIA_TAGS
        self._link_count += tag == "a" and "href" in attributes
        if tag in _UNSEEN_TAGS and not self._inside:
            self._inside = tag

    def end(self, tag: str) -> None:
        self._texts[""].append(" ")
        if tag == self._inside:
            self._inside = ""

    def data(self, text: str) -> None:
        if self._inside in self._texts:
            self._texts[self._inside].append(text)

    def close(self) -> PageOutline:
        title, text = (
            " ".join("".join(self._texts[name]).lower().replace("\u2019", "'").split()) for name in ("title", "")
        )
        return PageOutline(title, text, self._media_count, self._link_count)


def outline_of(page: Capture) -> PageOutline:
    markup = html_to_unicode(page.header("Content-Type"), page.body[:MAX_PARSED_BYTES])[1]
    parser = etree.HTMLParser(encoding="utf-8", huge_tree=True, target=_OutlineBuilder())
    outline = etree.fromstring(b"<html>" + markup.encode(errors="replace"), parser)
    assert isinstance(outline, PageOutline)
    return outline


def incomplete_reason(capture: Capture) -> str | None:
    """Return why a 2xx response is not the whole resource, judging by its status and headers, or None if it is."""
    if capture.is_cut_short:
        return "The answer is cut short."
    if capture.status == 206:
        span = re.fullmatch(r"bytes 0-\d+/(\d{1,18})", capture.header("Content-Range") or "")
        return None if span and int(span[1]) == len(capture.body) else "The answer is only a part (HTTP 206)."
    return None if capture.status in (200, 203) else f"The answer is HTTP {capture.status}, not the page."


def evident_stand_in(page: Capture) -> str | None:
    """Return why a 2xx response with no pictures is clearly not the page, or None. No earlier visit is needed."""
    if not page.body.strip(b"\xef\xbb\xbf\0 \t\r\n"):
        return f"The answer is empty (HTTP {page.status})."
    if _has_challenge_header(page):
        return "The answer is a bot challenge, not the page."
    if "html" not in page.media_type:
        return None
    outline = outline_of(page)
    if outline.link_count > 2 or len(outline.words) > MAX_SCREEN_WORDS:
        return None
    if _CHALLENGE_MARKUP.search(page.body):
        return "The answer is a bot challenge, not the page."
    # A site's own sign-in and cookie pages are real pages, so only an earlier visit can show that they stand in.
    for name in ("a bot challenge", "a maintenance or error screen"):
        if _SCREENS[name].search(outline.title):
            return f"The answer looks like {name}, not the page."
    return None


def suspected_stand_in(page: Capture, earlier: Capture | None) -> str | None:
    """Return why a 2xx response may not be the same page as `earlier`, or None. Doubtful cases get a reason."""
    if reason := incomplete_reason(page):
        return reason
    if _has_challenge_header(page):
        return "The answer is a bot challenge, not the page."
    if page.refresh_target not in (None, page.url):
        return "The answer sends its visitor elsewhere."
    if earlier and earlier.body.startswith(b"%PDF-"):
        is_whole = page.body.startswith(b"%PDF-") and b"%%EOF" in page.body[-2048:]
        return None if is_whole else "The answer is not a whole PDF."
    if "html" not in (page.media_type or "html") and (not earlier or b"<" not in page.body[:1024]):
        return f"The answer is {page.media_type}, not a web page."
    if _is_cut_short(page.body, earlier.body if earlier else None):
        return "The answer is cut short."
    now, before = outline_of(page), outline_of(earlier) if earlier else PageOutline("", "", 0, 0)
    if now.is_blank:
        return "The answer is blank."
    if _CHALLENGE_MARKUP.search(page.body) and not (earlier and _CHALLENGE_MARKUP.search(earlier.body)):
        return "The answer is a bot challenge, not the page."
    return _difference_in_kind(now, before)


def is_removal_notice(answer: Capture) -> bool:
    """Return whether a page that is served in place of a picture says that it is gone, or is one of the site's own
    pages.
    """
    if incomplete_reason(answer) or _has_challenge_header(answer) or _CHALLENGE_MARKUP.search(answer.body):
        return False
    outline = outline_of(answer)
    words = f"{outline.title} {outline.text}" if len(outline.words) <= MAX_SCREEN_WORDS else outline.title
    if any(_SCREENS[name].search(words) for name in ("a bot challenge", "a maintenance or error screen")):
        return False
    return bool(_TAKEN_DOWN.search(words)) or (outline.link_count >= 10 and not suspected_stand_in(answer, None))


def is_partial_picture(media: Capture) -> bool:
    """Return whether a download is truncated. Decoders show the part that arrived, which may no longer match."""
    return bool(incomplete_reason(media)) or is_complete_file(media.body) is False


def leads_to_screen(url: str, target: str) -> bool:
    """Return whether a redirect's target is named like a sign-in, consent, challenge or maintenance screen."""
    source, destination = (set(_SCREEN_ADDRESS.findall("".join(urlsplit(each.lower())[1:3]))) for each in (url, target))
    return bool(destination - source)


def _has_challenge_header(page: Capture) -> bool:
    return any((page.header(name) or "").lower().startswith(value) for name, value in _CHALLENGE_HEADERS.items())


def _is_cut_short(body: bytes, earlier: bytes | None) -> bool:
    """Return whether HTML is truncated. Missing closing tags count, unless the earlier visit lacked them too."""
    if _closes_document(body):
        return False
    if body.rfind(b"<") > body.rfind(b">"):
        return True
    if earlier and earlier.startswith(body):
        return _closes_document(earlier) or not body.rstrip().endswith(b">")
    return bool(_OPENS_DOCUMENT.search(body)) and (earlier is None or _closes_document(earlier))


def _closes_document(body: bytes) -> bool:
    """Return whether the HTML ends with </body> or </html>.

    A widget or a script may contain such a tag, so one that has visible markup after it does not count.
    """
    ends = [found.end() for found in _CLOSES_DOCUMENT.finditer(body)]
    return bool(ends) and not _VISIBLE_TAG.search(body, ends[-1])


def _difference_in_kind(now: PageOutline, before: PageOutline) -> str | None:
    old_words, new_words = set(before.words), set(now.words)
    kept = len(old_words & new_words) / len(old_words) if old_words else 0
    has_same_title = bool(before.title) and now.title == before.title
    is_recognised = len(old_words) >= 8 and kept >= 0.8 and now.title == before.title
    is_short = len(now.words) <= MAX_SCREEN_WORDS

    def has_new(phrases: re.Pattern[str], text: str) -> bool:
        return bool(set(phrases.findall(text)) - set(phrases.findall(f"{before.title} {before.text}")))

    for name, phrases in _SCREENS.items():
        # A page that is otherwise as it was has merely gained a cookie banner or a link to sign in.
        if is_recognised and name in ("a consent screen", "a sign-in screen"):
            continue
        # A site's menus and footer can make a screen long, so there it is the added words that must be few.
        is_screen = is_short or len(new_words - old_words) <= 60 or (kept < 0.5 and name == "a consent screen")
        if has_new(phrases, now.title) or (is_screen and has_new(phrases, now.text)):
            return f"The answer looks like {name}."
    if has_new(_TAKEN_DOWN, f"{now.title} {now.text}"):
        return None
    # This catches screens in any language and wording.
    is_unlike = (len(old_words) >= 20 and kept < 0.3) or (bool(before.title) and not has_same_title and kept < 0.5)
    if is_unlike and is_short and now.link_count < 10:
        return "The answer is short, and unlike the page that showed the copy."
    return None
