"""The names by which a license file can refer to an owner's works."""

import difflib
import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import PurePath
from typing import NamedTuple, NoReturn
from urllib.parse import quote, unquote

from backends.errors import InputRefused
from rights.licenses.model import Terms
from rights.tables.cells import clean_cell
from rights.texts import folded

URN = "urn:copyhound:"
_ALL_WORKS = f"{URN}all-works"


class Named(NamedTuple):
    id: str
    title: str
    file_name: str = ""
    collection: str = ""


class Selection(NamedTuple):
    """Some works, one collection, or with neither all the owner's works."""

    work_ids: tuple[str, ...] = ()
    collection: str = ""


class Portfolio:
    def __init__(self, owner_name: str, works: Iterable[Named]) -> None:
        self.owner_name = owner_name
        self._works = {work.id: work for work in works}
        self._collections = {_folded(work.collection): work.collection for work in self._works.values()}
        # From the most exact way to name a work to the loosest. The first that knows a name decides.
        self._names: list[dict[str, list[str]]] = [defaultdict(list) for _ in range(3)]
        for work in self._works.values():
            file = PurePath(_folded(work.file_name))
            self._names[0][clean_cell(work.title)].append(work.id)
            self._names[1][_folded(work.title)].append(work.id)
            for name in {file.name, file.stem} - {""}:
                self._names[2][name].append(work.id)

    def select(self, text: str) -> Selection:
        """The works in a table's cell: `*`, a title, id or file name, or several with semicolons between them."""
        if work_id := self._find(text):
            return Selection((work_id,))
        if _folded(text) in ("*", "all", "all works"):
            return Selection()
        names = [name.strip() for name in text.split(";") if name.strip()] or [text]
        return Selection(tuple(self._find(name) or self._refuse(name) for name in names))

    def select_collection(self, name: str) -> Selection:
        if not name or _folded(name) not in self._collections:
            raise InputRefused(f"no work of {self.owner_name} is in a collection {name!r}. Add the works first.")
        return Selection(collection=self._collections[_folded(name)])

    def select_uri(self, uri: str) -> Selection:
        """The works that a URI names: by a work's id anywhere in it, or by a name at its end."""
        if uri in (_ALL_WORKS, "*"):
            return Selection()
        parts = [unquote(part) for part in re.split("[/:#]", uri.rstrip("/"))]
        if uri.startswith(f"{URN}collection:"):
            return self.select_collection(parts[-1])
        work_id = next((part for part in parts if part in self._works), None) or self._find(uri)
        if work_id := work_id or self._find(parts[-1]):
            return Selection((work_id,))
        if parts[-1] and _folded(parts[-1]) in self._collections:
            return self.select_collection(parts[-1])
        return self._refuse(uri)

    def uris(self, terms: Terms) -> list[str]:
        """The reverse of `select_uri`. A work's title follows its id, for stores in which the id differs."""
        if terms.collection:
            return [f"{URN}collection:{quote(terms.collection, safe='')}"]
        return [f"{URN}work:{id}:{quote(self.title(id), safe='')}" for id in terms.work_ids] or [_ALL_WORKS]

    @property
    def titles(self) -> list[str]:
        return list(self._names[0])

    def title(self, work_id: str) -> str:
        return self._works[work_id].title if work_id in self._works else work_id

    def describe(self, terms: Terms) -> str:
        if terms.collection:
            return f"collection {terms.collection}"
        return "; ".join(map(self.title, terms.work_ids)) or "*"

    def _find(self, name: str) -> str | None:
        if name in self._works:
            return name
        exact, by_title, by_file = self._names
        found = exact.get(clean_cell(name)) or by_title.get(_folded(name)) or by_file.get(_folded(name)) or []
        if len(found) > 1:
            raise InputRefused(f"{len(found)} works are called {name!r}. Use an id: {', '.join(sorted(found)[:5])}.")
        return found[0] if found else None

    def _refuse(self, name: str) -> NoReturn:
        close = difflib.get_close_matches(name[:200], self.titles, n=1, cutoff=0.8)
        advice = f"Did you mean {close[0]!r}?" if close else "Add the work first, or use its title or id."
        raise InputRefused(f"{self.owner_name} has no work {name[:200]!r}. {advice}")


def _folded(name: str) -> str:
    return folded(clean_cell(name)).replace("’", "'")
