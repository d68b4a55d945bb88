"""Finds the parts of a URL that are shaped like a session id, and rewrites them. Shape alone proves nothing."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

_UUID = r"[a-f\d]{8}(?:-[a-f\d]{4}){3}-[a-f\d]{12}"
# Base64 has dashes, as titles do, but titles do not change case inside a word and have digits too.
_LONG_TOKEN = rf"{_UUID}|[a-z\d]{{16}}|^(?=.*\d)(?=.*(?-i:[a-z\d][A-Z]))[\w%+=.,()-]{{16,}}$"
_TOKEN_IN_PARAMETER = re.compile(rf"{_LONG_TOKEN}|(?=[a-z]{{0,7}}\d)[a-z\d]{{8}}", re.IGNORECASE)
_TOKEN_IN_SEGMENT = re.compile(rf"{_LONG_TOKEN}|(?=[a-z]{{0,11}}\d)[a-z\d]{{12}}|\d{{7}}-\d{{7}}", re.IGNORECASE)
_SESSION_NAME = re.compile(r"sess|sid$|token|visit", re.IGNORECASE)
_PARAMETER = re.compile(r"([?&;])(?:([^=?&;]*)=)?([^&;]*)")
_PATH_PARAMETER = re.compile(r";([^=;/]*)=([^;/]*)")
_SEGMENT = re.compile(r"/([^/;]*)")
_WITH_PATH = re.compile(r"https?://[^/?#]+/")
_MAX_TOKEN_LENGTH = 512


@dataclass(frozen=True)
class Token:
    """One token-shaped value in a URL."""

    url: str
    # Its place: "?name" in the query, ";name" in the path, or "/name" for the segment that follows the segment `name`.
    slot: str
    value: str
    start: int  # Of its separator.
    end: int

    def removed(self, with_label: bool = False) -> str:
        """Return the URL without this token. `with_label` also drops the segment before it, as in /sid/TOKEN/page."""
        start = self.start - len(self.slot) if with_label and self.has_label else self.start
        before, after = self.url[:start], self.url[self.end :]
        if self.url[start] == "?" and after:
            after = "?" + after[1:]
        elif before.count("/") == 2 and not after.startswith("/"):
            before += "/"
        return before + after

    def replaced(self, value: str) -> str:
        """Return the URL with another value in place of this token."""
        return self.url[: self.end - len(self.value)] + value + self.url[self.end :]

    @property
    def has_label(self) -> bool:
        """Whether the token is a path segment that follows a named segment, as in /sid/TOKEN."""
        return self.slot.startswith("/") and self.url[: self.start].endswith(self.slot) and self.slot != "/"


def tokens_in(url: str) -> Iterator[Token]:
    """Yield the token-shaped values in a normalised page URL, which has a path and no fragment."""
    path_start = url.index("/", url.index("//") + 2)
    path_end = len(url.partition("?")[0])
    label = ""
    for found in _SEGMENT.finditer(url, path_start, path_end):
        if is_token := len(found[1]) <= _MAX_TOKEN_LENGTH and _TOKEN_IN_SEGMENT.search(found[1]):
            yield Token(url, f"/{label}", found[1], *found.span())
        label = "*" if is_token else found[1]
    parameters = [(";", found[1], found[2], found) for found in _PATH_PARAMETER.finditer(url, path_start, path_end)]
    parameters += [("?", found[2] or "", found[3], found) for found in _PARAMETER.finditer(url, path_end)]
    for place, name, value, found in parameters:
        if 4 <= len(value) <= _MAX_TOKEN_LENGTH and (_TOKEN_IN_PARAMETER.search(value) or _SESSION_NAME.search(name)):
            yield Token(url, place + name, value, *found.span())


def may_have_token(link: str) -> bool:
    """Return whether any absolute URL has a token-shaped value. This is much quicker than normalising it first."""
    return _WITH_PATH.match(link) is not None and any(tokens_in(link))


def token_at(url: str, slot: str) -> Token | None:
    return next((token for token in tokens_in(url) if token.slot == slot), None)


def differs_only_by_tokens(url: str, target: str) -> bool:
    """Return whether `target` may be `url` with a session id added or changed."""
    return not _spellings(url).isdisjoint(_spellings(target) - {target})


def _spellings(url: str) -> set[str]:
    spellings = {url}
    for with_label in (False, True):
        bare = url
        while token := next(tokens_in(bare), None):
            spellings.update(each.removed(with_label) for each in tokens_in(bare))
            bare = token.removed(with_label)
    return spellings
