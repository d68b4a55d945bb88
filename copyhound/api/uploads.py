"""The files in an upload, with each ZIP opened."""

import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, NoReturn, cast

from fastapi import UploadFile

from backends.errors import InputRefused, TooLarge
from copyhound.api.limits import MAX_UNZIPPED_BYTES, MAX_ZIP_FILES, MAX_ZIP_RATIO, in_words
from copyhound.operations.inputs import MAX_SIDECAR_BYTES, is_ignored_file, sidecar_names
from rights.catalog.works import path_parts
from rights.tables.reader import MAX_BYTES as MAX_TABLE_BYTES
from rights.texts import one_line

_ZIP_STARTS = (b"PK\x03\x04", b"PK\x05\x06")
_DAMAGED = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, ValueError, OverflowError)
_ENCRYPTED, _UTF8_NAME = 0x1, 0x800
_MAX_DIRECTORY_BYTES = 8 * 2**20
_ALWAYS_UNZIPPED_BYTES = 64 * 2**20
_TOO_MANY = f"The ZIP holds more than the limit of {MAX_ZIP_FILES:,} files. Split it."


@dataclass(frozen=True)
class Upload:
    """One uploaded file or ZIP member. `name` is only a label, and is never used as a path on disk."""

    name: str
    open: Callable[[], AbstractContextManager[IO[bytes]]]
    sidecar: "Upload | None" = None

    @property
    def folder(self) -> str:
        """The folders in its name, or within its ZIP."""
        return "/".join(part for part in path_parts(self.name)[:-1] if not part.lower().endswith(".zip"))

    def sidecar_bytes(self) -> bytes | None:
        if not self.sidecar:
            return None
        try:
            with self.sidecar.open() as file:
                file.seek(0)  # Several pictures may share it.
                return file.read(MAX_SIDECAR_BYTES)
        except (InputRefused, *_DAMAGED):
            return b"unreadable"

    @property
    def file_name(self) -> str:
        return PurePosixPath(self.name).name or "upload"

    @contextmanager
    def on_disk(self) -> Iterator[Path]:
        """Yield the path of a temporary copy of the upload. Raises `InputRefused` if it cannot be unpacked."""
        with tempfile.NamedTemporaryFile(prefix="copyhound-") as copy:
            try:
                with self.open() as source:
                    shutil.copyfileobj(source, copy)
            except _DAMAGED:
                raise InputRefused("This part of the ZIP is damaged. Make the ZIP again.") from None
            copy.flush()
            yield Path(copy.name)


def uploads_in(files: Sequence[UploadFile]) -> list[Upload]:
    """List the uploaded files, with ZIPs expanded and sidecars paired with their pictures.

    A ZIP past a limit stays one upload that is refused when it is opened, so the other files are still processed.
    """
    uploads, sidecars, room = [], [], MAX_UNZIPPED_BYTES
    for file in files:
        name, is_zip = name_of(file), file.file.read(4) in _ZIP_STARTS
        file.file.seek(0)
        if not is_zip:
            uploads.append(Upload(name, partial(_left_open, file.file)))
            continue
        try:
            archive, members = _opened(file, room)
        except InputRefused as refusal:
            uploads.append(Upload(name, partial(_refuse, refusal)))
            continue
        room -= sum(member.file_size for member in members)
        uploads += [Upload(f"{name}/{_member_name(member)}", partial(_unpack, archive, member)) for member in members]
        for member in archive.infolist():
            if _is_sidecar(member.filename):
                sidecars.append(Upload(f"{name}/{_member_name(member)}", partial(_unpack, archive, member)))
    by_name = {upload.name: upload for upload in (*sidecars, *uploads) if _is_sidecar(upload.name)}
    paired = [
        replace(upload, sidecar=next(filter(None, map(by_name.get, sidecar_names(upload.name))), None))
        for upload in uploads
        if not _is_sidecar(upload.name)
    ]
    used = {upload.sidecar.name for upload in paired if upload.sidecar}
    alone = InputRefused("This sidecar fits none of the files. Send it together with its picture.")
    return paired + [
        Upload(upload.name, partial(_refuse, alone))
        for upload in uploads
        if _is_sidecar(upload.name) and upload.name not in used
    ]


def _is_sidecar(name: str) -> bool:
    return name.lower().endswith(".xmp")


def whole_zip(file: UploadFile) -> Upload:
    """Check a ZIP against the limits, and return it as one upload without expanding it."""
    archive, _ = _opened(file, MAX_UNZIPPED_BYTES)
    for member in archive.infolist():
        _check_readable(member)
    file.file.seek(0)
    return Upload(name_of(file), partial(_left_open, file.file))


def name_of(file: UploadFile) -> str:
    return one_line(file.filename or "", 1000).replace("\\", "/") or "upload"


def table_bytes(file: UploadFile) -> bytes:
    """Read an uploaded table up to one byte past the size limit, which is enough for its parser to refuse it."""
    return file.file.read(MAX_TABLE_BYTES + 1)


class _BoundedReader:
    """A file wrapper that refuses huge reads, so that zipfile cannot load an oversized ZIP directory into memory."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def read(self, size: int = -1) -> bytes:
        if size > _MAX_DIRECTORY_BYTES:
            raise TooLarge(_TOO_MANY)
        return self._file.read(size)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)


def _opened(file: UploadFile, room: int) -> tuple[zipfile.ZipFile, list[zipfile.ZipInfo]]:
    """Open a ZIP and check its limits. Declared sizes can be trusted, as zipfile never returns more than they say."""
    try:
        archive = zipfile.ZipFile(cast(IO[bytes], _BoundedReader(file.file)))
    except _DAMAGED:
        raise InputRefused("The ZIP is damaged or incomplete. Make it again.") from None
    members = [member for member in archive.infolist() if _is_wanted(member)]
    size = sum(member.file_size for member in archive.infolist())
    if not members:
        raise InputRefused("The ZIP holds no files.")
    if len(members) > MAX_ZIP_FILES:
        raise TooLarge(_TOO_MANY)
    if size > min(room, max(_ALWAYS_UNZIPPED_BYTES, MAX_ZIP_RATIO * (file.size or 0))):
        raise TooLarge(
            f"The ZIP unpacks to more than the limit of {in_words(MAX_UNZIPPED_BYTES)}, "
            f"or {MAX_ZIP_RATIO} times its own size. Split it, or send the files themselves."
        )
    return archive, members


def _is_wanted(member: zipfile.ZipInfo) -> bool:
    parts = [part for part in _member_name(member).split("/") if part not in (".", "..")]
    return bool(parts and parts[-1]) and not any(map(is_ignored_file, parts))


def _member_name(member: zipfile.ZipInfo) -> str:
    name = member.filename
    if not member.flag_bits & _UTF8_NAME:
        with suppress(UnicodeError):  # macOS writes UTF-8 without saying so.
            name = name.encode("cp437").decode()
    return one_line(name, 1000).replace("\\", "/")


def _check_readable(member: zipfile.ZipInfo) -> None:
    if member.flag_bits & _ENCRYPTED:
        raise InputRefused("It is protected by a password. Make the ZIP without one.")
    # zipfile cannot bound the memory that the other methods take.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputRefused("It is compressed by an unusual method. Make the ZIP with Deflate, the usual one.")


def _unpack(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> IO[bytes]:
    _check_readable(member)
    if member.header_offset < 0:
        raise zipfile.BadZipFile
    return archive.open(member)


def _left_open(file: IO[bytes]) -> AbstractContextManager[IO[bytes]]:
    return nullcontext(file)


def _refuse(refusal: InputRefused) -> NoReturn:
    raise refusal
