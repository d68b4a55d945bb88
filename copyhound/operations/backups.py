"""One ZIP file with every record and blob, which any kind of store can load."""

import json
import shutil
import tempfile
import time
import zlib
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import IO
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile, ZipInfo

import msgpack

from backends.clock import iso
from backends.connections import Backends
from backends.dumps import Piece, dump, load, writes_paused
from backends.errors import Conflict, InputRefused, NotFound
from backends.formats import FORMAT_KEY, FORMAT_VERSION, RESTORING, open_format, refuse_newer
from backends.keys import PREFIX
from backends.presence import alive
from crawler.crawls import Crawls
from rights.owners import Owners
from workers.batches import SPOOL
from workers.memory import CACHE_PART

_SUMMARY, _RECORDS, _BLOBS = "copyhound-backup.json", "records.msgpack", "blobs/"
_DERIVED_BLOBS = (SPOOL, "snapshots/")


@dataclass(frozen=True)
class Summary:
    format: int
    made_at: str
    keys: int
    blobs: int


def back_up(backends: Backends, out: IO[bytes], on_blob: Callable[[], None] = lambda: None) -> Summary:
    """Records come first. A blob is always written before the record that names it, so none of theirs is missed."""
    with ZipFile(out, "w") as archive, tempfile.NamedTemporaryFile(prefix="copyhound-") as scratch:
        records = ZipInfo(_RECORDS)
        records.compress_type = ZIP_DEFLATED
        # To a plain file first, so that writers do not also wait for compression.
        with writes_paused(backends):
            keys = {name for name in _keys(backends) if f"}}:{CACHE_PART}:".encode() not in name}
            scratch.writelines(map(msgpack.packb, dump(backends.raw, keys - {FORMAT_KEY.encode()})))
        scratch.seek(0)
        with archive.open(records, "w", force_zip64=True) as member:
            shutil.copyfileobj(scratch, member)
        blobs = 0
        for name in (name for name in backends.blobs.names() if not name.startswith(_DERIVED_BLOBS)):
            with tempfile.NamedTemporaryFile(prefix="copyhound-") as file:
                try:
                    backends.blobs.get_file(name, Path(file.name))
                except NotFound:  # Deleted since it was listed.
                    continue
                archive.write(file.name, _BLOBS + name)
            blobs += 1
            on_blob()
        summary = Summary(FORMAT_VERSION, iso(time.time()), len(keys), blobs)
        archive.writestr(_SUMMARY, json.dumps(asdict(summary)))
    return summary


def restore(backends: Backends, path: Path, on_blob: Callable[[], None] = lambda: None) -> Summary:
    """Load a backup into an empty store, or into one whose last restore was cut short."""
    try:
        with ZipFile(path) as archive:
            fields = json.loads(archive.read(_SUMMARY))
            refuse_newer(fields["format"])
            _refuse_unless_empty(backends)
            if damaged := archive.testzip():
                raise BadZipFile(f"{damaged} is damaged")
            _load(backends, archive, on_blob)
    except (BadZipFile, KeyError, zlib.error) as error:
        raise InputRefused(f"{path} is not a whole file from `copyhound backup`: {error}.") from error
    backends.redis.set(FORMAT_KEY, fields["format"])
    open_format(backends)
    return Summary(**fields)


def _load(backends: Backends, archive: ZipFile, on_blob: Callable[[], None]) -> None:
    backends.redis.set(FORMAT_KEY, RESTORING)
    for leftover in set(_keys(backends)) - {FORMAT_KEY.encode()}:
        backends.raw.unlink(leftover)
    for name in (name for name in archive.namelist() if name.startswith(_BLOBS) and not name.endswith("/")):
        with archive.open(name) as member, tempfile.NamedTemporaryFile(prefix="copyhound-") as file:
            shutil.copyfileobj(member, file)
            file.flush()
            backends.blobs.put_file(name.removeprefix(_BLOBS), Path(file.name))
        on_blob()
    with archive.open(_RECORDS) as member:
        load(backends.raw, (Piece(*fields) for fields in msgpack.Unpacker(member, max_buffer_size=0)))


def _refuse_unless_empty(backends: Backends) -> None:
    if running := alive(backends):
        raise Conflict(f"Roles are running on this store ({', '.join(sorted(running))}). Stop them, then restore.")
    was_cut_short = backends.redis.get(FORMAT_KEY) == RESTORING
    if not was_cut_short and (Owners(backends).ids() or Crawls(backends).page(limit=1)[0]):
        raise Conflict("This store already holds data. Restore into a new COPYHOUND_HOME, or an empty Redis.")


def _keys(backends: Backends) -> Iterator[bytes]:
    return backends.raw.scan_iter(f"{PREFIX}*", count=5000)
