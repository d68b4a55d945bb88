"""Imports and exports lists of hashes: works known by nothing else, such as a partner's catalogue or a block list."""

import csv
import io
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import PureWindowsPath
from typing import Any, Literal

from backends.connections import Backends
from backends.errors import InputRefused, NotFound, TooLarge
from copyhound.operations.file_previews import preview_details
from copyhound.operations.parallel import CRASHED, TIMED_OUT, map_on_cores
from copyhound.operations.signatures import publish_hashes
from matcher.hashlists import HashLists
from matcher.hashlists.entries import ListedHash
from matcher.hashlists.listings import is_headerless, is_json, json_rows, line_rows
from matcher.hashlists.signals import (
    MIN_PDQ_QUALITY,
    is_marked_harmless,
    is_opinion,
    is_other_signal,
    method_of,
    quality_of,
)
from matcher.methods import BINARY_METHODS, binary_method_named
from matcher.methods.files import hash_file
from rights.catalog.works import Work, Works, work_id
from rights.findings import Findings
from rights.findings.previews import VerdictPreview
from rights.tables import Row, read_table, safe_cell
from rights.tables.cells import clean_cell
from rights.tables.encodings import decode_text
from rights.tables.grids import is_workbook
from rights.tables.reader import MAX_ROWS, ErrorCollector, Headings, refuse_if_too_large

# The fields of a work that a list can give, with the other headings they go by.
_DETAILS = {
    "title": ("label", "name", "work", "work title"),
    "file_name": ("file", "path", "file path", "image", "picture"),
    "collection": ("album", "series", "category"),
    "creator": ("author", "photographer", "artist"),
    "notice": ("copyright", "copyright notice"),
    "credit": ("credit line", "attribution"),
    "license_url": ("licence url",),
}
_COLUMNS = {
    "hash": ("hex", "hash value", "fingerprint", "signal"),
    "method": ("algorithm", "hash type"),
    "quality": ("pdq quality", "hash quality"),
    # As ThreatExchange's command line, web interface and API export them.
    "signal_str": ("indicator", "raw indicator", "td_raw_indicator"),
    "signal_type": ("indicator type", "td_indicator_type"),
    "collab": ("collaboration",),
    "td_status": (),
    "td_description": (),
    **_DETAILS,
    **{name: (f"{name} hash",) for name in BINARY_METHODS},
}
_BATCH_SIZE = 2000


@dataclass(frozen=True)
class HashList:
    """Each hash with its details, and what was left out."""

    entries: dict[ListedHash, dict[str, str]]
    warnings: list[str]


@dataclass(frozen=True)
class Imported:
    """The result of importing one hash."""

    status: Literal["registered", "updated", "unchanged"]
    hash: ListedHash
    work: Work

    def public(self) -> dict[str, Any]:
        return {"status": self.status, "method": self.hash.method, "hash": self.hash.hex} | self.work.public()


@dataclass(frozen=True)
class Exported:
    """A work's hash, or why it has none."""

    work: Work
    hash: ListedHash | None
    error: str = ""

    def public(self) -> dict[str, str]:
        said = {"method": self.hash.method, "hash": self.hash.hex} if self.hash else {"error": self.error}
        return said | self.work.model_dump(include=set(_DETAILS))


def read_hash_list(data: bytes, file_name: str, method: str = "", encoding: str | None = None) -> HashList:
    """Parse a hash list. `method` applies to the rows that name none. One bad row refuses the whole list."""
    method = binary_method_named(method).name if method else ""
    listed, notes = _rows(data, file_name, encoding)
    left_out: dict[str, list[str]] = defaultdict(list)
    rows = []
    for row in chain.from_iterable(map(_one_for_each_hash, map(_normalise_row, listed))):
        if why := _why_unwanted(row, method):
            left_out[why].append(row.place)
        else:
            rows.append(row)
    problems = ErrorCollector(file_name)
    if not rows:
        raise InputRefused(
            " ".join([f"{file_name} lists no hashes{' to import' * bool(left_out)}.", *_skipped_warnings(left_out)])
        )
    if not method and not any(row["method"] for row in rows):
        raise InputRefused(f"{file_name} does not say which method made its hashes. Use --method, as in --method pdq.")
    entries: dict[ListedHash, dict[str, str]] = {}
    for row in rows:
        with problems.at(row.place):
            hashed = ListedHash.parse(row["hash"], row["method"] or method)
            details = {field: row[field] for field in _DETAILS if row[field]}
            if hashed.is_blank:
                left_out["the hash of a blank picture"].append(row.place)
            elif entries.setdefault(hashed, details) != details:
                left_out["an earlier row's hash under other details"].append(row.place)
    problems.refuse_if_any()
    return HashList(entries, _skipped_warnings(left_out) + notes)


def import_hash_list(backends: Backends, owner_id: str, listed: HashList, collection: str = "") -> Iterator[Imported]:
    """Register each hash as a work, as the result is iterated. Importing a hash again updates its work."""
    works, lists, hashes = Works(backends), HashLists(backends), list(listed.entries)
    for start in range(0, len(hashes), _BATCH_SIZE):
        batch = {work_id(owner_id, hashed.identity): hashed for hashed in hashes[start : start + _BATCH_SIZE]}
        known, stored, done = works.get_many(batch), lists.hashes_of(list(batch)), []
        for identity, hashed in batch.items():
            details = ({"collection": collection} if collection else {}) | listed.entries[hashed]
            title = PureWindowsPath(details.get("file_name", "")).stem or f"{hashed.method} {hashed.hex[:16]}"
            fresh = {"id": identity, "owner_id": owner_id, "kind": "hash", "title": title}
            before = known.get(identity)
            work = Work.model_validate((before.model_dump() if before else fresh) | details)
            is_new = identity not in stored
            done.append(
                Imported("registered" if is_new else "unchanged" if work == before else "updated", hashed, work)
            )
        with backends.database.write():
            works.put_many(owner_id, [each.work for each in done if each.status != "unchanged"])
            works.put_hashes({identity: (hashed.method, hashed.hex) for identity, hashed in batch.items()})
        # After a crash just here, the roles notice that the matcher lacks these hashes, and put them back.
        publish_hashes(backends, batch.keys() - stored.keys())
        yield from done
    Findings(backends).rejudge(owner_id)


def preview_hash_list(backends: Backends, owner_id: str, listed: HashList, collection: str = "") -> VerdictPreview:
    """What importing the list would do to the verdicts of the works that are known."""
    shared = {"collection": collection} if collection else {}
    changes = {work_id(owner_id, hashed.identity): shared | details for hashed, details in listed.entries.items()}
    return preview_details(backends, owner_id, changes)


def weak_methods(backends: Backends, listed: HashList) -> list[str]:
    """A warning for each of the list's methods that is too short for the number of works it now has."""
    methods = {hashed.method for hashed in listed.entries}
    return [
        f"{name} is too short to tell {index.works:,} works from unrelated pictures within the false-alarm budget. "
        "Only equal hashes will match, and some of those by chance. Ask for pdq hashes if you can."
        for name, index in HashLists(backends).indexes().items()
        if name in methods and index.threshold < 0
    ]


def export_hash_list(
    backends: Backends, works: Sequence[Work], method: str = "", fork: bool = True
) -> Iterator[Exported]:
    """Yield the imported hashes as they are, then the PDQ hash of each picture. Videos are skipped.

    With `method`, only hashes of that method are exported.
    """
    chosen = binary_method_named(method or "pdq")
    stored = Works(backends).hashes_of([work.id for work in works if work.kind == "hash"])
    for work in works:
        if work.id in stored and (not method or stored[work.id][0] == chosen.name):
            yield Exported(work, ListedHash(*stored[work.id]))

    def hashed(work: Work) -> Exported:
        try:
            made = hash_file(backends.blobs.get(work.original_blob), chosen, as_shown=True)
        except (InputRefused, NotFound) as refusal:
            return Exported(work, None, str(refusal))
        return Exported(work, ListedHash(chosen.name, made.hex()))

    pictures = [work for work in works if work.kind == "picture"]
    if not fork:
        yield from map(hashed, pictures)
        return
    yield from map_on_cores(
        lambda chunk: list(map(hashed, chunk)),
        pictures,
        backends.settings.cores,
        on_crash=lambda work: Exported(work, None, CRASHED),
        on_timeout=lambda work: Exported(work, None, TIMED_OUT),
        seconds=backends.settings.job_seconds,
    )


def as_csv(exported: Iterable[Exported]) -> str:
    """Return the works that have a hash as CSV that `read_hash_list` can read."""
    columns, text = ["method", "hash", *_DETAILS], io.StringIO()
    records = (each.public() for each in exported if each.hash)
    csv.writer(text).writerows([columns, *([safe_cell(record[name]) for name in columns] for record in records)])
    return text.getvalue()


def _rows(data: bytes, file_name: str, encoding: str | None) -> tuple[list[Row], list[str]]:
    """The list's rows, and notes on what of the file was not read."""
    refuse_if_too_large(data, file_name)
    text = "" if is_workbook(data) else decode_text(data, file_name, encoding)
    if not is_json(text) and not is_headerless(text):
        table = read_table(data, file_name, _COLUMNS, (), encoding)
        if not table.columns & {"hash", "signal_str", *BINARY_METHODS}:
            raise InputRefused(f"{file_name} has no column of hashes. Head it with `hash`, or with the method's name.")
        return table.rows, table.notes("list", ["hash", "method", "quality", *_DETAILS])
    headings, problems, rows = Headings(_COLUMNS), ErrorCollector(file_name), list[Row]()
    for place, cells in json_rows(text, file_name) if is_json(text) else line_rows(text):
        if len(rows) == MAX_ROWS:
            raise TooLarge(f"{file_name} has more than {MAX_ROWS:,} hashes. Split it into several files.")
        with problems.at(place):
            rows.append(headings.row(len(rows), place, [(heading, clean_cell(cell)) for heading, cell in cells]))
    problems.refuse_if_any()
    return rows, []


def _normalise_row(row: Row) -> Row:
    """The row with ThreatExchange's columns and names turned into Copyhound's."""
    cells = dict(row.cells)
    # "type" and "status" mean something else in other lists, so they count only beside a signal.
    beside = {heading.casefold(): cell for heading, cell in row.others.items()} if row["signal_str"] else {}
    signal_type = row["signal_type"] or beside.get("type", "")
    named = row["method"] or signal_type
    cells |= {"hash": row["hash"] or row["signal_str"], "method": method_of(named) or named}
    if named and not method_of(named) and (named == signal_type or is_other_signal(named)):
        cells["other_type"] = named
    cells["opinion"] = row["td_status"] or beside.get("status", "")
    if is_opinion(row["collection"]):  # Its column "category".
        cells["opinion"] = cells.pop("collection")
    cells.setdefault("collection", row["collab"])
    cells.setdefault("title", row["td_description"])
    return Row(row.number, cells, place=row.place)


def _why_unwanted(row: Row, default_method: str) -> str:
    """Return why a valid row is skipped, or an empty string if it is imported."""
    if row["other_type"]:
        return f"the type {row['other_type'][:40]}, which Copyhound cannot match"
    if is_marked_harmless(row["opinion"]):
        return "a mark that says not to match it"
    quality = quality_of(row["quality"])
    if (row["method"] or default_method) == "pdq" and quality is not None and quality < MIN_PDQ_QUALITY:
        return f"a PDQ quality under {MIN_PDQ_QUALITY}, which would match unrelated pictures"
    return ""


def _skipped_warnings(left_out: dict[str, list[str]]) -> list[str]:
    return [f"Left out {len(places):,} with {why}: {', '.join(places[:10])}." for why, places in left_out.items()]


def _one_for_each_hash(row: Row) -> list[Row]:
    """Split a row into one row per hash, for lists whose columns are headed with the methods' names."""
    named = [
        row.cells | {"hash": row[method], "method": method, "other_type": ""}
        for method in BINARY_METHODS
        if row[method]
    ]
    return [Row(row.number, cells, place=row.place) for cells in named] or [row]
