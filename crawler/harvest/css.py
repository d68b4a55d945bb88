"""Find the pictures and imports in CSS.

This scans for the few tokens that matter instead of parsing: pages carry tens of kilobytes of styles, and a full
parser in Python would cost several times the rest of the harvest.
"""

import re

from crawler.harvest.collector import Collector
from crawler.harvest.srcset import SrcsetCandidate, choose_size
from crawler.harvest.urls import kind_by_name

_STRING = r"""(?:"(?:[^"\\\n]++|\\.)*+"?|'(?:[^'\\\n]++|\\.)*+'?)"""
_URL_ARGUMENT = rf"\s*+(?:{_STRING}|(?:[^()\\\s]++|\\[0-9a-f]{{1,6}}\s?|\\.)*+)\s*+(?:\)|\Z)"
_COMMENT = r"\*.*?(?:\*/|\Z)"
# Each branch starts at a rare character, which lets the regular expression engine skip everything else quickly.
_TOKEN = re.compile(
    rf"""[/"'@(\\](?:
        (?<=/){_COMMENT} | (?<=\\). | (?<=")(?:[^"\\\n]++|\\.)*+"? | (?<=')(?:[^'\\\n]++|\\.)*+'?
      | (?<=@)(?:font-face[^}}]*+ | namespace[^;]*+)
      | (?<=@)import\s*+(?:url\((?P<imported>{_URL_ARGUMENT}) | (?P<imported_string>{_STRING}))
      | (?<=url\()(?P<url>{_URL_ARGUMENT})
      | (?<=image-set\()(?P<sizes>(?:{_STRING} | \((?:{_STRING}|[^()"']++)*+\) | [^()"';]++)*+)
    )""",
    re.IGNORECASE | re.DOTALL | re.VERBOSE,
)
_SIZE = re.compile(
    rf"type\([^)]*+\)?|(?:url\((?P<url>{_URL_ARGUMENT})|(?P<string>{_STRING}))\s*+(?:(?P<density>\d+(?:\.\d+)?)(?:x|dppx))?",
    re.IGNORECASE | re.DOTALL,
)
_ESCAPE = re.compile(r"\\(?:([0-9a-fA-F]{1,6})\s?|\n|(.))", re.DOTALL)
_ESCAPED_URL_LETTER = re.compile(r"\\(0{0,4}(?:75|72|6c))(?![0-9a-f])\s?", re.IGNORECASE)


def harvest_css(text: str, collector: Collector) -> None:
    text = _ESCAPED_URL_LETTER.sub(_unescaped, text)
    for token in _TOKEN.finditer(text):
        if token.lastgroup == "url":
            _add_picture(_value(token["url"]), collector)
        elif token.lastgroup == "sizes":
            sizes = (
                SrcsetCandidate(_value(size["url"] or size["string"]), density=float(size["density"] or 1))
                for size in _SIZE.finditer(token["sizes"])
                if size["url"] or size["string"]
            )
            _add_picture(choose_size(sizes) or "", collector)
        elif token.lastgroup:
            collector.follow("stylesheets", _value(token[token.lastgroup]))


def _add_picture(reference: str, collector: Collector) -> None:
    if kind_by_name(reference) != "other":
        collector.add(reference)


def _value(argument: str) -> str:
    argument = argument.removesuffix(")").strip()
    if argument.startswith(("'", '"')):
        argument = argument[1:].removesuffix(argument[0])
    return _ESCAPE.sub(_unescaped, argument)


def _unescaped(escape: re.Match[str]) -> str:
    if not escape[1]:
        return escape[2] or ""
    code = int(escape[1], 16)
    return chr(code) if 0 < code < 0xD800 or 0xE000 <= code <= 0x10FFFF else "\ufffd"
