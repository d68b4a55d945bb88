"""`copyhound works import` and `copyhound works export`."""

import csv
import io
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from backends.errors import InputRefused
from copyhound.cli.output import JsonFlag, OwnerFilter, OwnerOption, complain, emit, note, progress
from copyhound.cli.records import written_whole
from copyhound.cli.session import naming_file_errors, opened

if TYPE_CHECKING:
    from backends.connections import Backends
    from matcher.hashlists.entries import ListedHash
    from matcher.methods.binary import BinaryMethod
    from rights.tables import Row
    from rights.works import Work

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
_COLUMNS = {"hash": ("hex", "hash value", "fingerprint", "signal"), "method": ("algorithm", "hash type")} | _DETAILS
_BATCH = 2000


def import_hashes(
    file: Annotated[Path, typer.Argument(help="CSV, XLSX, JSON lines, or a hash and its label on each line.")],
    owner: OwnerOption,
    method: Annotated[str, typer.Option(help="What made the hashes, where the list does not say.")] = "",
    collection: Annotated[str, typer.Option(help="A name for the set, which licenses can refer to.")] = "",
    encoding: Annotated[str | None, typer.Option(help="The list's encoding, if it cannot be told.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Register works known only by their hashes. Their matches are never more than possible."""
    from rights.owners import Owners
    from rights.tables.reader import MAX_BYTES

    with naming_file_errors(file), file.open("rb") as source:
        listed = _read_list(source.read(MAX_BYTES + 1), file.name, method, encoding)
    counts: Counter[str] = Counter()
    with opened() as backends, progress("Importing", len(listed)) as advance:
        for status, hashed, work in _register(backends, Owners(backends).find(owner).id, listed, collection):
            advance()
            counts[status] += 1
            if as_json:
                emit({"status": status, "method": hashed.method, "hash": hashed.hex} | work.public())
    note("Works: " + (", ".join(f"{count:,} {status}" for status, count in counts.most_common()) or "none") + ".")


def _read_list(data: bytes, name: str, method: str, encoding: str | None) -> dict["ListedHash", dict[str, str]]:
    """Each hash with its details. One bad row refuses the list."""
    from matcher.hashlists.entries import ListedHash
    from matcher.methods import binary_method_named
    from rights.tables.reader import Problems

    method = binary_method_named(method).name if method else ""
    rows, problems = _rows(data, name, encoding), Problems(name)
    if not method and rows and not any(row["method"] for row in rows):
        raise InputRefused(f"{name} does not say which method made its hashes. Use --method, as in --method pdq.")
    listed: dict[ListedHash, dict[str, str]] = {}
    blanks, repeats = [], []
    for row in rows:
        with problems.at(row.place):
            hashed = ListedHash.parse(row["hash"], row["method"] or method)
            details = {field: row[field] for field in _DETAILS if row[field]}
            if hashed.is_blank:
                blanks.append(row.place)
            elif listed.setdefault(hashed, details) != details:
                repeats.append(row.place)
    problems.refuse_if_any()
    for places, why in (
        (blanks, "the hash of a blank picture"),
        (repeats, "an earlier row's hash under other details"),
    ):
        if places:
            note(f"Warning: left out {len(places):,} with {why}: {', '.join(places[:10])}.")
    return listed


def _rows(data: bytes, name: str, encoding: str | None) -> list["Row"]:
    from matcher.hashlists.listings import is_headerless, is_json, json_rows, line_rows
    from matcher.methods import BINARY_METHODS
    from rights.tables import read_table
    from rights.tables.cells import clean_cell
    from rights.tables.encodings import decode_text
    from rights.tables.grids import is_workbook
    from rights.tables.reader import MAX_ROWS, Headings, Problems, Row, refuse_if_too_large

    refuse_if_too_large(data, name)
    text = "" if is_workbook(data) else decode_text(data, name, encoding)
    rows: list[Row] = []
    if is_json(text) or is_headerless(text):
        headings, problems = Headings(_COLUMNS), Problems(name)
        for place, cells in json_rows(text, name) if is_json(text) else line_rows(text):
            if len(rows) == MAX_ROWS:
                raise InputRefused(f"{name} has more than {MAX_ROWS:,} hashes. Split it into several files.")
            with problems.at(place):
                rows.append(headings.row(len(rows), place, [(heading, clean_cell(cell)) for heading, cell in cells]))
        problems.refuse_if_any()
        return rows
    try:
        return read_table(data, name, _COLUMNS, ["hash"], encoding).rows
    except InputRefused as refusal:
        # Many lists head the column with the method's name instead, and some have one for each method.
        try:
            table = read_table(
                data, name, _DETAILS | {each: (f"{each} hash",) for each in BINARY_METHODS}, (), encoding
            )
        except InputRefused:
            raise refusal from None
        if not (methods := sorted(table.columns & BINARY_METHODS.keys())):
            raise
    return [
        Row(row.number, row.cells | {"hash": row[each], "method": each}, place=row.place)
        for row in table.rows
        for each in [each for each in methods if row[each]] or methods[:1]
    ]


def _register(
    backends: "Backends", owner_id: str, listed: dict["ListedHash", dict[str, str]], collection: str
) -> Iterator[tuple[str, "ListedHash", "Work"]]:
    from matcher.hashlists import HashLists
    from rights.works import Work, Works, work_id

    works, lists = Works(backends), HashLists(backends)
    entries = list(listed)
    for start in range(0, len(entries), _BATCH):
        batch = {work_id(owner_id, hashed.identity): hashed for hashed in entries[start : start + _BATCH]}
        known, stored = works.get_many(batch), lists.hashes_of(list(batch))
        # Hashes come first, so a work that is listed can be matched. After a crash, importing again completes it.
        for method in {hashed.method for hashed in batch.values()}:
            lists.add(method, {key: h.hex for key, h in batch.items() if h.method == method and key not in stored})
        for identity, hashed in batch.items():
            details = ({"collection": collection} if collection else {}) | listed[hashed]
            title = Path(details.get("file_name", "").replace("\\", "/")).stem or f"{hashed.method} {hashed.hex[:16]}"
            fresh = {"id": identity, "owner_id": owner_id, "kind": "hash", "title": title}
            before = known.get(identity)
            work = Work.model_validate((before.model_dump() if before else fresh) | details)
            if work != before:
                works.put(work)
            yield "unchanged" if work == before else "updated" if before else "registered", hashed, work


def export_hashes(
    owner: OwnerFilter = None,
    method: Annotated[
        str, typer.Option(help="Only this method. Otherwise pictures get pdq, and imported hashes stay as they are.")
    ] = "",
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Write the CSV to this file.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Print the works' hashes as CSV, for a partner to import. No pixels leave."""
    from matcher.hashlists import HashLists
    from matcher.methods import binary_method_named
    from rights.owners import Owners
    from rights.tables import safe_cell
    from rights.works import Works

    chosen = binary_method_named(method or "pdq")
    with opened() as backends:
        works = list(Works(backends).all(Owners(backends).find(owner).id if owner else None))
        hashes = HashLists(backends).hashes_of([work.id for work in works if work.kind == "hash"])
        hashes = {key: listed for key, listed in hashes.items() if not method or listed[0] == chosen.name}
        pictures = [work for work in works if work.kind == "picture"]
        hashes |= _hash_originals(backends, pictures, chosen)
    records = [
        dict(zip(("method", "hash"), hashes[work.id], strict=True)) | work.model_dump(include=set(_DETAILS))
        for work in works
        if work.id in hashes
    ]
    columns, text = ["method", "hash", *_DETAILS], io.StringIO()
    csv.writer(text).writerows([columns, *([safe_cell(record[name]) for name in columns] for record in records)])
    if output:
        with written_whole(output) as file:
            file.write(text.getvalue().encode("utf-8-sig"))
    if as_json:
        for record in records:
            emit(record)
    elif not output:
        sys.stdout.write(text.getvalue())
    note(f"Exported {len(records):,} of {len(works):,} works.")
    raise typer.Exit(0 if all(work.id in hashes for work in pictures) else 1)


def _hash_originals(
    backends: "Backends", works: Sequence["Work"], method: "BinaryMethod"
) -> dict[str, tuple[str, str]]:
    from backends.errors import NotFound
    from copyhound.operations.parallel import CRASHED, map_on_cores
    from matcher.methods.files import hash_file

    def hashed(work: "Work") -> bytes | str:
        try:
            return hash_file(backends.blobs.get(work.original_blob), method, as_shown=True)
        except (InputRefused, NotFound) as refusal:
            return str(refusal)

    hashes = {}
    answers = map_on_cores(lambda chunk: list(map(hashed, chunk)), works, backends.settings.cores, lambda _: CRASHED)
    with progress("Hashing", len(works)) as advance:
        for work, answer in zip(works, answers, strict=True):
            advance()
            if isinstance(answer, str):
                complain(f"{work.title}: {answer}")
            else:
                hashes[work.id] = (method.name, answer.hex())
    return hashes
