"""How well a short text fits the registered works' titles, keywords, creators and file names."""

import re
import sys
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

from sqlalchemy import select

from backends.connections import Backends
from backends.database.schema import works
from backends.texts import searchable

MAX_TEXT_LENGTH, MAX_WORDS_PER_WORK = 1000, 40
# A text is compared with a few works for each of its rarest words, so its cost does not grow with the catalog.
_WORKS_PER_WORD, _RAREST_WORDS = 24, 3
_UNSPACED = "\u0e00-\u0e7f\u3040-\u9fff"  # Thai, Japanese and Chinese, which are split into pairs of characters.
_WORD = re.compile(rf"([{_UNSPACED}]+)|[\uac00-\ud7af]{{2,}}|(?:[^\W\d_{_UNSPACED}]|[\u0900-\u0dff]){{3,}}|\d{{4,}}")
_CAMEL_CASE = re.compile(r"(?<=[a-z]{2})(?=[A-Z][a-z])")
_YEAR = re.compile(r"(?:19|20)\d\d")
_STOP_WORD = re.compile(
    r"the|and|for|with|from|this|that|are|was|you|your|our|all|not|into|over|about|more|here|read|click|next|home|page"
    r"|der|die|das|und|mit|von|les|des|une|sur|dans|los|las|del|con|por|una|www|com|https?|html?|php|aspx?|index"
    r"|img|dsc[fn]?|jpe?g|png|gif|webp|tiff?|heic|avif|(?:image|photo|foto|picture|upload)s?|untitled|copy|final|edit"
)


def words_of(text: str) -> list[str]:
    """Return the distinct words that can tell one subject from another, without case, accents or a plural's s."""
    words = []
    for found in _WORD.finditer(searchable(_CAMEL_CASE.sub(" ", text[:MAX_TEXT_LENGTH]))):
        word = found[0]
        if found[1]:
            words += [word[start : start + 2] for start in range(max(len(word) - 1, 1))]
        elif not (_STOP_WORD.fullmatch(word) or _YEAR.fullmatch(word)):
            words.append(word.removesuffix("s") if len(word) > 3 else word)
    return list(dict.fromkeys(words))


class TermIndex:
    """An inverted index of the works' words.

    A large catalog contains nearly every word, so several words of a text count only if they belong to the same work.
    """

    def __init__(self, descriptions: Iterable[str]) -> None:
        """Index one description for each work. For a common word, only the first few works are listed."""
        self._frequencies: Counter[str] = Counter()
        self._works: dict[str, list[tuple[str, ...]]] = defaultdict(list)
        for description in descriptions:
            words = tuple(map(sys.intern, words_of(description)[:MAX_WORDS_PER_WORK]))
            self._frequencies.update(words)
            for word in words:
                if len(listed := self._works[word]) < _WORKS_PER_WORD:
                    listed.append(words)
        # The more words the catalog has, the likelier it is that one or two of a text's fit by accident.
        vocabulary = len(self._frequencies)
        self._fit_by_words = (0, 0.6 / (1 + vocabulary / 2000), 0.9 / (1 + vocabulary / 50_000), 1)

    def fit(self, text: str) -> float:
        """Return a score from 0 to 1, based on the largest number of words that the text shares with one work."""
        known = {word for word in words_of(text) if word in self._frequencies}
        shared = len(known)
        if shared > 1:
            rarest = sorted(known, key=lambda word: (self._frequencies[word], word))[:_RAREST_WORDS]
            shared = max(len(known.intersection(work)) for word in rarest for work in self._works[word])
        return self._fit_by_words[min(shared, 3)]


def descriptions_of_works(backends: Backends, owner_id: str | None) -> Iterator[str]:
    """Yield the text of each unarchived work, newest first. An `owner_id` of None means all owners."""
    query = select(works.c.title, works.c.file_name, works.c.creator, works.c.keywords)
    query = query.where(works.c.archived_at.is_(None), *([works.c.owner_id == owner_id] if owner_id else []))
    with backends.database.read() as connection:
        rows = connection.execute(query.order_by(works.c.row_number.desc())).all()
    for title, file_name, creator, keywords in rows:
        yield " ".join([title, file_name, creator, *keywords])
