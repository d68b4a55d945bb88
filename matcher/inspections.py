"""The result of matching one file, and the version of the catalog for which such a result is valid."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from backends.connections import Backends
from backends.errors import InputRefused, TooLarge
from matcher.catalog import Catalog
from matcher.hashlists import HashLists
from matcher.matches import Match, best_first


@dataclass(frozen=True)
class Inspection:
    """The result of matching one file: its status, and its matches or error."""

    status: Literal["ok", "featureless", "unreadable", "too_large"]
    matches: list[Match] = field(default_factory=list)
    error: str = ""

    @staticmethod
    def of_refusal(error: InputRefused) -> "Inspection":
        return Inspection("too_large" if isinstance(error, TooLarge) else "unreadable", error=str(error))


def describe(match: Match, title: str) -> dict[str, Any]:
    """Return a match as the JSON that users see."""
    return {"work_id": match.work_id, "title": title} | match.model_dump(exclude={"entry", "confidence"})


def best_of_each_work(matches: Iterable[Match]) -> list[Match]:
    """Return the best match of each work, best first."""
    best: dict[str, Match] = {}
    for match in sorted(matches, key=best_first):
        best.setdefault(match.work_id, match)
    return list(best.values())


class VersionParts(NamedTuple):
    """What the text of a `CatalogVersion` is made of."""

    rules: str  # The signature's and the judge's versions, and the hash methods in use. No result outlasts these.
    catalog: str = ""
    hash_lists: str = ""

    @classmethod
    def of(cls, version: str) -> "VersionParts":
        return cls(*version.split("/"))


class CatalogVersion:
    """A callable that returns a version string. Any file's match result is valid while that string stays the same."""

    def __init__(self, backends: Backends) -> None:
        self._catalog = Catalog(backends)
        self._hash_lists = HashLists(backends)

    def __call__(self) -> str:
        # These load OpenCV, which a download worker does without until it meets a picture again.
        from matcher.signature import SIGNATURE_VERSION
        from matcher.verification.judgement import shipped_judge

        self._catalog.require_signatures()
        methods, lists = self._hash_lists.methods_and_version()
        rules = ".".join([str(SIGNATURE_VERSION), str(shipped_judge().version), *methods])
        return "/".join(VersionParts(rules, self._catalog.version(), lists))
