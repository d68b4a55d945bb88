"""Finds email addresses in text and scripts, undoing the usual ways of hiding them from spammers. Pure."""

import html
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from urllib.parse import unquote

from backends.domains.public_suffixes import suffix_list
from backends.errors import InputRefused
from backends.smtp import checked_address

_AT = "at|ät|aet|a|@|arobase|arrobase|arroba|chiocciola|apenstaartje|małpa|malpa|zavináč|snabel-a|собака|アット"
_DOT = r"dot|punkt|point|punto|ponto|punt|kropka|tečka|точка|\."
_BRACKETED = r" ?(?:[(\[{{<]{{1,2}} ?(?:{0}) ?[)\]}}>]{{1,2}}|([_*|-])(?:{0})\1) ?"
_BRACKETED_AT = re.compile(_BRACKETED.format(_AT.replace("|a|", "|")) + r"|(?<=\w)\(a\)(?=\w)", re.IGNORECASE)
_BRACKETED_DOT = re.compile(_BRACKETED.format(_DOT), re.IGNORECASE)
_SPELLED_DOT = re.compile(rf" (?:{_DOT}) ", re.IGNORECASE)
# A bare "at" is prose, as in "find us at example.org", unless the dot is spelled out too or it is in capitals.
_SPELLED = re.compile(
    rf"(?<![\w.+-])((?:[\w.+-]{{1,64}} (?:{_DOT}) ){{0,3}}[\w.+-]{{1,64}})(?: (?:at|ät|arobase|arroba|@) |@)"
    rf"((?:[\w.-]{{1,63}} (?:{_DOT}) ){{1,3}}[a-z]{{2,12}})\b",
    re.IGNORECASE,
)
_SPACED = re.compile(
    r"(?:(?<=[a-z0-9]) (?:AT|@|ät|arobase) |(?<=\w)[★☆●＠])(?=[a-z0-9-]{1,63}\.[a-z]{2})"
    r"|(?:(?<=\binfo)|(?<=\bkontakt)|(?<=\bwebmaster)|(?<=\bdmca)) at (?=[a-z0-9-]{1,63}\.[a-z]{2})"
)
_FILLER = re.compile(r"[._-]?[(\[]?(?:NO-?SPAM|REMOVE-?(?:THIS|ME)|DELETE-?THIS)[)\]]?")
_INVISIBLE = re.compile("[\u00ad\u200b-\u200f\u2060\ufeff]")
_ADDRESS = re.compile(
    r"(?<![A-Za-z0-9._%+/@À-ɏ-])[A-Za-z0-9][A-Za-z0-9._%+'-]{0,63}@"
    r"(?:(?:[A-Za-z0-9À-ɏ-]{1,63}\.){1,6}(?:xn--[a-z0-9]+|[a-z]{2,24}|[A-Z]{2,24})|(?:[а-я0-9-]{1,63}\.){1,3}рф)"
)
_PLACEHOLDER = re.compile(
    r"(?:no-?reply|do-?not-?reply|your-?(?:name|e?mail)|you|name|user(?:name)?|john\.?doe|max\.?mustermann)@.*"
    r"|.*@(?:example\.(?:com|org|net)|(?:your|my)-?(?:domain|site|company|website|store)\..*|domain\.\w+"
    r"|beispiel\.de|muster\w*\.de|exemple\.\w+|ejemplo\.\w+|sentry[\w.-]*)",
    re.IGNORECASE,
)
_RESERVED_SUFFIXES = (".example", ".test", ".localhost")
_STRING = r"""(?:'[^'\n]{0,300}'|"[^"\n]{0,300}")"""
_TERM = rf"(?:{_STRING}|[A-Za-z_$][\w$]{{0,60}})"
_EXPRESSION = re.compile(rf"(?:(?<![\w$])([A-Za-z_$][\w$]{{0,60}}) ?= ?)?({_TERM}(?:\s?\+\s?{_TERM}){{0,30}})")
_TYPO3_RANGES = ((0x2B, 0x3A), (0x40, 0x5A), (0x61, 0x7A))
MAX_IN_A_LINE = 100
MAX_SCRIPT_CHARACTERS = 3000  # A script that hides an address is short. A longer one is a program.


def addresses_in(text: str) -> list[str]:
    """Return the addresses in one line of text, in order."""
    text = " ".join(_INVISIBLE.sub("", unicodedata.normalize("NFKC", text)).split())
    text = _BRACKETED_DOT.sub(".", _BRACKETED_AT.sub("@", _FILLER.sub("", text)))
    text = _SPELLED.sub(lambda found: _SPELLED_DOT.sub(".", f"{found[1]}@{found[2]}"), text)
    text = _SPACED.sub("@", text)
    found = (
        (usable_address(match[0]) for match in islice(_ADDRESS.finditer(text), MAX_IN_A_LINE)) if "@" in text else ()
    )
    return list(dict.fromkeys(filter(None, found)))


def usable_address(text: str) -> str:
    """Return the address in its plain form.

    Empty for a file name such as logo@2x.png, a placeholder or a malformed one.
    """
    with suppress(InputRefused):
        address = checked_address(text).lower()
        domain = address.rpartition("@")[2]
        has_suffix = suffix_list()(domain).suffix or domain.endswith(_RESERVED_SUFFIXES)
        if has_suffix and "." in domain and "%" not in address and not _PLACEHOLDER.fullmatch(address):
            return address
    return ""


def address_in_link(href: str) -> str:
    """Return the address that a link writes to. A link that only fills in a subject, to share the page, has none."""
    href = href.strip()
    if href.lower().startswith("mailto:"):
        return next(iter(addresses_in(unquote(href[7:].partition("?")[0]).lstrip("/"))), "")
    if "/cdn-cgi/l/email-protection#" in href:
        return cloudflare_address(href.rpartition("#")[2])
    if token := re.search(r"""UnCryptMailto\(['"]([^'"]{1,300})""", unquote(href)):
        return typo3_address(token[1].replace("\\", ""))
    return next(addresses_in_script(unquote(href)), "") if href.startswith("javascript:") else ""


def cloudflare_address(hexadecimal: str) -> str:
    """Decode Cloudflare's email protection, in which every later byte is XORed with the first."""
    with suppress(ValueError):
        key, *hidden = bytes.fromhex(hexadecimal[:600])
        return address_in_link("mailto:" + html.unescape(bytes(byte ^ key for byte in hidden).decode()))
    return ""


def typo3_address(token: str) -> str:
    """Decode a TYPO3 mailto link, whose characters are shifted within their range by a step that the site chooses."""

    def shifted(character: str, step: int) -> str:
        for low, high in _TYPO3_RANGES:
            if low <= ord(character) <= high:
                return chr(low + (ord(character) - low + step) % (high - low + 1))
        return character

    readings = ("".join(shifted(character, step) for character in token[:300]) for step in range(-10, 11))
    return next((address_in_link(link) for link in readings if link.startswith("mailto:")), "")


def addresses_in_script(code: str) -> Iterator[str]:
    """Yield the addresses that a script builds from strings and variables, as Joomla does. Nothing is run."""
    if len(code) > MAX_SCRIPT_CHARACTERS or not re.search(r"document\.write|innerHTML|mailto|&#109;a", code):
        return
    variables: dict[str, str] = {}
    for name, expression in _EXPRESSION.findall(code):
        terms = re.findall(_TERM, expression)
        value = "".join(term[1:-1] if term[0] in "'\"" else variables.get(term, " ") for term in terms)[:1000]
        if name:
            variables[name] = value
        yield from addresses_in(html.unescape(re.sub(r"&#\d{9,}", "", value)))
