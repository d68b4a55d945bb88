"""Work manifests: tables that give the title and rights of each file being registered."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import PurePath

from backends.errors import InputRefused, TooLarge
from rights.catalog.works import DETAILS, path_parts
from rights.tables import Row, Table, read_table
from rights.tables.reader import ErrorCollector

_COLUMNS = {
    "file": ("file name", "file path", "source file", "image", "picture", "photo"),
    "title": ("work", "work title", "object name"),
    "collection": ("album", "series", "gallery"),
    "creator": ("author", "photographer", "artist", "by-line"),
    "notice": ("copyright", "copyright notice", "rights"),
    "credit": ("credit line", "attribution"),
    "license_url": ("licence url", "license", "licence", "web statement"),
    "external_id": ("image id", "asset id", "photo id", "picture id", "image number", "sku"),
    "keywords": ("keyword", "tags"),
    "caption": ("description", "caption-abstract"),
    "path": ("folder", "folder path", "directory"),
}
# In a table with no other column for the file, "path" names the file.
_PATH_AS_FILE = {name: others for name, others in _COLUMNS.items() if name != "path"} | {"file": ("path",)}
# The columns of an exported catalog that cannot be edited. Reading it as a manifest ignores them without a warning.
EXPORTED_FACTS = ("id", "work_id", "owner", "kind", "sha256", "width", "height", "registered_at", "archived_at")


@dataclass(frozen=True)
class ManifestEntry:
    """What a manifest says of one file. An empty field says nothing."""

    file: str = field(compare=False)
    place: str = field(compare=False)
    title: str = ""
    collection: str = ""
    creator: str = ""
    notice: str = ""
    credit: str = ""
    license_url: str = ""
    external_id: str = ""
    keywords: str = ""
    caption: str = ""
    path: str = ""
    file_id: str = ""  # Only an exported catalog has this and the next.
    is_archived: bool = False

    def details(self) -> dict[str, str]:
        return {name: text for name in DETAILS if (text := getattr(self, name))}


class Manifest:
    """A parsed manifest, which looks up the entry for a file by its path."""

    def __init__(self, entries: Iterable[ManifestEntry], notes: Iterable[str] = ()) -> None:
        """`notes` are warnings about parts of the manifest that were not read."""
        self.notes = list(notes)
        self.entries = list(entries)
        self._by_name: dict[str, list[tuple[tuple[str, ...], ManifestEntry]]] = defaultdict(list)
        for entry in self.entries:
            parts = _parts(entry.file)
            self._by_name[parts[-1]].append((parts, entry))

    def entry_for(self, path: PurePath | str) -> ManifestEntry | None:
        """Return the entry that names this file, with or without its extension, in any case.

        Folders tell files of one name apart. They need not all agree, since a manifest may come from another machine.
        """
        parts = _parts(str(path))
        named = self._by_name.get(parts[-1]) or self._by_name.get(PurePath(parts[-1]).stem, [])
        fits = [(_fit(written[:-1], parts[:-1]), entry) for written, entry in named]
        closest = max((fit for fit, _ in fits), default=None)
        best = [entry for fit, entry in fits if fit == closest]
        if len(set(best)) > 1:
            places = " and ".join(entry.place for entry in best[:2])
            raise InputRefused(f"In the manifest, {places} both fit {path}. Give each the folder that the file is in.")
        return best[0] if best else None

    def id_holders(self, paths: Iterable[PurePath | str]) -> dict[str, str]:
        """Return the first of `paths` that each external id fits. A row without an ending can fit several."""
        holders: dict[str, str] = {}
        for path in paths:
            with suppress(InputRefused):
                if (entry := self.entry_for(path)) and entry.external_id:
                    holders.setdefault(entry.external_id, str(path))
        return holders

    def details_for(self, path: PurePath | str, holders: Mapping[str, str]) -> dict[str, str]:
        """Return the manifest's details for a file.

        Only the path named in `holders` gets an external id. Otherwise files that share it would replace each other in
        turn.
        """
        details = entry.details() if (entry := self.entry_for(path)) else {}
        if holders.get(details.get("external_id", ""), str(path)) != str(path):
            del details["external_id"]
        return details

    def unused(self, paths: Iterable[PurePath | str]) -> list[ManifestEntry]:
        """Return the entries that name none of `paths`, which usually means a typing mistake."""
        used = {entry.file for entry in map(self.entry_for, paths) if entry}
        return [entry for entry in self.entries if entry.file not in used]


def read_manifest(data: bytes, file_name: str, encoding: str | None = None) -> Manifest:
    """Parse a manifest, or raise `InputRefused` with every row that is wrong."""
    problems = ErrorCollector(file_name)
    entries: dict[tuple[str, ...], ManifestEntry] = {}
    by_external_id: dict[str, ManifestEntry] = {}
    table = _table(data, file_name, encoding)
    for row in table.rows:
        with problems.at(row.place):
            if not row["file"]:
                raise InputRefused("it names no file. Fill in the file or delete the row.")
            entry = _entry(row)
            earlier = entries.setdefault((*_parts(entry.file), entry.file_id), entry)
            if earlier != entry:
                raise InputRefused(f"{earlier.place} says something else about {entry.file!r}. Keep one of them.")
            if entry.external_id and (holder := by_external_id.setdefault(entry.external_id, earlier)) is not earlier:
                raise InputRefused(f"{holder.place} has the external id {entry.external_id!r} too. Give each its own.")
    problems.refuse_if_any()
    return Manifest(entries.values(), table.notes("manifest", _COLUMNS))


def _table(data: bytes, file_name: str, encoding: str | None) -> Table:
    try:
        return read_table(data, file_name, _COLUMNS, ["file"], encoding)
    except TooLarge:
        raise
    except InputRefused as refusal:
        try:
            return read_table(data, file_name, _PATH_AS_FILE, ["file"], encoding)
        except InputRefused:
            raise refusal from None


def _entry(row: Row) -> ManifestEntry:
    entry = ManifestEntry(place=row.place, file_id="", is_archived=False, **row.cells)
    if (file_id := row.others.get("id", "")).startswith("wrk_"):
        entry = replace(entry, file_id=file_id, is_archived="archived_at" in row.others)
        for name in EXPORTED_FACTS:
            row.others.pop(name, None)
    if entry.path:
        folders, file_parts = path_parts(entry.path), path_parts(entry.file)
        if folders[-1] == file_parts[-1]:
            folders.pop()
        # The folder tells files of one name apart.
        file = f"{'/'.join(folders)}/{entry.file}" if folders and len(file_parts) == 1 else entry.file
        entry = replace(entry, path="/".join(folders), file=file)
    return entry


def _parts(path: str) -> tuple[str, ...]:
    spelled = " ".join(unicodedata.normalize("NFC", path).casefold().replace("\\", "/").split())
    return tuple(part for part in spelled.split("/") if part not in ("", ".", "..")) or ("",)


def _fit(written: tuple[str, ...], actual: tuple[str, ...]) -> tuple[int, bool]:
    """Return how many of the innermost folders agree, and whether that is all the manifest gives."""
    shared = 0
    while shared < min(len(written), len(actual)) and written[-1 - shared] == actual[-1 - shared]:
        shared += 1
    return shared, shared == len(written)
