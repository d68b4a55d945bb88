"""Expands the files and folders that users name, and reads those files and their XMP sidecars."""

import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from stat import S_ISREG

from backends.errors import InputRefused
from backends.jobs.time_limits import BULK_STEP_SECONDS, note_progress
from matcher.decoding.limits import check_bytes
from matcher.video import is_video

# What cameras, editors and file managers leave beside pictures.
_CLUTTER_NAMES = ("thumbs.db", "desktop.ini", "__macosx", "@eadir")
_CLUTTER_ENDINGS = (".xmp", ".aae")
MAX_SIDECAR_BYTES = 16 * 2**20


def is_ignored_file(name: str) -> bool:
    return name.startswith(".") or name.lower() in _CLUTTER_NAMES or name.lower().endswith(_CLUTTER_ENDINGS)


def files_in(paths: Iterable[str | Path]) -> Iterator[Path]:
    """Each file named, and those below each folder named. A path that cannot be read is given too, to be reported."""
    for path in map(Path, paths):
        if not path.is_dir():
            yield path
            continue
        unlisted: list[OSError] = []
        for folder, folders, names in os.walk(path, onerror=unlisted.append):
            folders[:] = sorted(name for name in folders if not is_ignored_file(name))
            names.sort(key=os.path.splitext)  # "a.tif" comes before "a-bw.jpg", and so names their work.
            yield from (Path(folder, name) for name in names if not is_ignored_file(name))
        yield from (Path(error.filename) for error in unlisted)


def folder_of(file: Path, named: Sequence[Path]) -> str:
    """Return a file's folder path, starting at the named folder that holds it. Higher folders are left out."""
    parents = Path(os.path.abspath(file)).parents
    top = next((parent for parent in reversed(parents) if parent in named), parents[0])
    return "/".join(parents[0].relative_to(top.parent).parts).encode(errors="replace").decode()


def sidecar_names(file_name: str) -> list[str]:
    """Return a file's possible sidecar names. darktable and digiKam append `.xmp`, and Adobe replaces the extension."""
    return [start + ending for start in (file_name, os.path.splitext(file_name)[0]) for ending in (".xmp", ".XMP")]


def sidecar_of(path: Path) -> bytes | None:
    """The content of a file's sidecar. One that cannot be read gives bytes that are no XMP, and so is reported."""
    for name in sidecar_names(path.name):
        if os.path.isfile(sidecar := path.parent / name):
            try:
                with sidecar.open("rb") as file:
                    return file.read(MAX_SIDECAR_BYTES)
            except OSError:
                return b"unreadable"
    return None


def picture_or_video(path: Path) -> bytes | Path:
    """A picture's bytes, or the path of a video, which is never read whole."""
    try:
        details = path.stat()
        if not S_ISREG(details.st_mode):
            raise InputRefused("It is not a file, or it is a folder that cannot be listed.")
        with path.open("rb") as file:
            if is_video(file.read(1024)):
                note_progress(BULK_STEP_SECONDS)  # It may be hashed on a slow disk before it is decoded.
                return path
            check_bytes(details.st_size)
            file.seek(0)
            return file.read()
    except OSError as error:
        raise InputRefused(f"{error.strerror}.") from error
