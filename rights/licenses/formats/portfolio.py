"""The names by which a license file can refer to an owner's works."""

import difflib
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import PurePath
from typing import NamedTuple, NoReturn
from urllib.parse import quote, unquote

from backends.errors import InputRefused
from rights.catalog.works import path_parts
from rights.licenses.model import Terms
from rights.tables.cells import clean_cell
from rights.texts import folded

URN = "urn:copyhound:"
_ALL_WORKS = f"{URN}all-works"
_ALL = ("*", "all", "all works")
_EXTENSION = re.compile(r"\.[a-z][a-z0-9]{1,3}$")


class FileNames(NamedTuple):
    """The names by which a license file can refer to one registered file."""

    id: str
    title: str
    file_name: str = ""
    collection: str = ""
    external_id: str = ""
    path: str = ""
    version_of: str | None = None


class LicensedWorks(NamedTuple):
    """The works that a license covers: some works, one collection, or all the owner's works if both are empty."""

    work_ids: tuple[str, ...] = ()
    collection: str = ""


class Portfolio:
    """Resolves the names in a license file to an owner's works. The names of any version stand for its work."""

    def __init__(self, owner_name: str, works: Iterable[FileNames]) -> None:
        self.owner_name = owner_name
        self._works: dict[str, FileNames] = {}
        self._collections: dict[str, str] = {}
        # From the most exact way to name a work to the loosest. The first that knows a name decides.
        self._by_external_id, self._by_title, self._by_folded_title, self._by_file = (
            defaultdict[str, list[FileNames]](list) for _ in range(4)
        )
        self._add(works)

    def select(self, text: str) -> LicensedWorks:
        """Return the works in a table's cell: `*`, a title, either id, a file name or a path, or a list of those."""
        if work_id := self._find(text):
            return LicensedWorks((work_id,))
        if _folded(text) in _ALL:
            return LicensedWorks()
        names = [name.strip() for name in text.split(";") if name.strip()] or [text]
        if len(names) == 1 and "," in text and all(map(self.knows, listed := re.split(r" ?, ?", text))):
            names = listed
        return LicensedWorks(tuple(self._find(name) or self._refuse(name) for name in names))

    def knows(self, text: str) -> bool:
        """Return whether the text, or the first of a list, names any work."""
        return _folded(text) in _ALL or any(self._files_named(name) for name in (text, text.split(";")[0].strip()))

    def works_of(self, file_ids: Iterable[str]) -> list[str]:
        return [(id in self._works and self._works[id].version_of) or id for id in file_ids]

    def select_collection(self, name: str) -> LicensedWorks:
        self._look_up_collection(name)
        if not name or _folded(name) not in self._collections:
            raise InputRefused(f"no work of {self.owner_name} is in a collection {name!r}. Add the works first.")
        return LicensedWorks(collection=self._collections[_folded(name)])

    def select_uri(self, uri: str) -> LicensedWorks:
        """Return the works that a URI names: by a work's id anywhere in it, or by a name at its end."""
        if uri in (_ALL_WORKS, "*"):
            return LicensedWorks()
        parts = [unquote(part) for part in re.split("[/:#]", uri.rstrip("/"))]
        if uri.startswith(f"{URN}collection:"):
            return self.select_collection(parts[-1])
        for part in parts:
            if part.startswith("wrk_"):
                self._look_up(part)
        work_id = next((part for part in parts if part in self._works), None) or self._find(uri)
        if work_id := work_id or self._find(parts[-1]):
            return LicensedWorks((work_id,))
        self._look_up_collection(parts[-1])
        if parts[-1] and _folded(parts[-1]) in self._collections:
            return self.select_collection(parts[-1])
        return self._refuse(uri)

    def uris(self, terms: Terms) -> list[str]:
        """Return URIs that `select_uri` resolves to these works. Each has the title too, for stores with other ids."""
        if terms.collection:
            return [f"{URN}collection:{quote(terms.collection, safe='')}"]
        return [f"{URN}work:{id}:{quote(self.title(id), safe='')}" for id in terms.work_ids] or [_ALL_WORKS]

    @property
    def titles(self) -> list[str]:
        return list(self._by_title)

    def title(self, work_id: str) -> str:
        return self._works[work_id].title if work_id in self._works else work_id

    def describe(self, terms: Terms) -> str:
        """Return the works that these terms cover as text: their titles, a collection, or "*" for all."""
        if terms.collection:
            return f"collection {terms.collection}"
        return "; ".join(map(self.title, terms.work_ids)) or "*"

    def _add(self, files: Iterable[FileNames]) -> None:
        for file in files:
            if self._works.setdefault(file.id, file) is not file:
                continue
            self._add_collection(file.collection)
            self._by_external_id[file.external_id].append(file)
            self._by_title[clean_cell(file.title)].append(file)
            self._by_folded_title[_folded(file.title)].append(file)
            path = PurePath(_folded(file.file_name))
            for name in {path.name, path.stem} - {""}:
                self._by_file[name].append(file)

    def _add_collection(self, name: str) -> None:
        if name:
            self._collections.setdefault(_folded(name), name)

    def _look_up(self, name: str) -> None:
        """Load the files that may have this name. This is a hook for subclasses that load works on demand."""

    def _look_up_collection(self, name: str) -> None:
        """Load the collection with this name. This is a hook for subclasses that load works on demand."""

    def _is_removed_work(self, name: str) -> bool:
        """Return whether this is the id of a work that is gone, and that a license still names."""
        return False

    def _titles_near(self, name: str) -> list[str]:
        return self.titles

    def _find(self, name: str) -> str | None:
        files = self._files_named(name)
        if name in self._works or (not files and self._is_removed_work(name)):
            return name
        found = sorted({file.version_of or file.id for file in files})
        if len(found) > 1:
            raise InputRefused(f"{len(found)} works are called {name!r}. Use an id or a path: {', '.join(found[:5])}.")
        return found[0] if found else None

    def _files_named(self, name: str) -> Sequence[FileNames]:
        if not name:
            return []
        self._look_up(name)
        if name in self._works:
            return [self._works[name]]
        found = self._by_external_id.get(name) or self._by_title.get(clean_cell(name))
        return found or self._by_folded_title.get(key := _folded(name)) or self._by_file.get(key) or self._at(key)

    def _at(self, path: str) -> list[FileNames]:
        """Return the files at a path, or with another extension. Those whose folders agree longest with it count."""
        if ";" in path or "://" in path or path.startswith("urn:"):
            return []
        *folders, name = path_parts(path)
        agreeing = defaultdict(list)
        for file in self._by_file.get(name) or self._by_file.get(_EXTENSION.sub("", name), []):
            stored = path_parts(_folded(file.path)) if file.path else []
            pairs = list(zip(reversed(folders), reversed(stored), strict=False))
            # Without a folder in common or an extension, "AC/DC" is more likely a title than the file DC.jpg.
            if all(written == known for written, known in pairs) and (pairs or _EXTENSION.search(name)):
                agreeing[len(pairs)].append(file)
        return agreeing[max(agreeing, default=0)]

    def _refuse(self, name: str) -> NoReturn:
        close = difflib.get_close_matches(name[:200], self._titles_near(name), n=1, cutoff=0.8)
        advice = f"Did you mean {close[0]!r}?" if close else "Add the work first, or use its title or id."
        raise InputRefused(f"{self.owner_name} has no work {name[:200]!r}. {advice}")


def _folded(name: str) -> str:
    return folded(clean_cell(name)).replace("’", "'")
