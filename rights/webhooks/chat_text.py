"""Makes untrusted text inert in a chat message.

One message goes to Slack, Mattermost, Discord and others, which share no escape syntax. Only Slack obeys
`"mrkdwn": false`; the others always read Markdown and @mentions. So active characters are replaced, not escaped.
"""

import re
import unicodedata
from urllib.parse import quote

from rights.texts import one_line

_LOOKALIKES = {character: chr(ord(character) + 0xFEE0) for character in "@#*_~`[]|\\$:."}  # Their full-width forms.
_EDGE_UNDERSCORE = r"(?<![^\W_])_|_(?![^\W_])"  # Between two letters or digits, it starts no emphasis.
_MARKUP = re.compile(
    r"[@#*~`\[\]|\\$]"
    rf"|{_EDGE_UNDERSCORE}"
    r"|:(?=[^\s\d]|\d+:)"  # A link's scheme or an emoji's name, but not a port.
    r"|(?<=www)\.",
    re.IGNORECASE,
)
_URL = re.compile(r"(https?://)(?:[^/?#]*@)?([\w.-]+|\[[0-9a-f:.]+\])(:\d+)?([/?#].*)?", re.IGNORECASE | re.DOTALL)


def inert_text(text: str, max_length: int) -> str:
    """Return one line without mentions or markup. Slack's `&`, `<` and `>` are left for the caller to escape."""
    # Format characters can reverse the text that follows them, or hide a pattern from the rules here.
    line = one_line("".join(c for c in text if unicodedata.category(c) != "Cf"), max_length + 1)
    line = line if len(line) <= max_length else line[: max_length - 1] + "…"
    return _MARKUP.sub(lambda found: _LOOKALIKES[found[0]], line)


def inert_url(url: str) -> str:
    """Return a link to the same page, with active characters percent-encoded and without a user name."""
    if not (parts := _URL.fullmatch(url)):
        return inert_text(url, len(url))
    scheme, host, port, rest = parts.groups("")
    before, mark, fragment = rest.partition("#")
    rest = mark.join(quote(part, safe="/?&=%+,;:!<>", errors="replace") for part in (before, fragment))
    return scheme + host + port + re.sub(rf"~|{_EDGE_UNDERSCORE}", lambda found: f"%{ord(found[0]):X}", rest)
