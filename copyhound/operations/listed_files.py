"""Finds the files that a manifest lists, and tells cheaply whether one has changed."""

import os
import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from stat import S_ISREG

from backends.errors import InputRefused
from backends.texts import folded
from copyhound.operations.inputs import is_ignored_file, sidecar_names

_SETTLED_NANOSECONDS = 2 * 10**9  # Some file systems keep times no finer than this.


class ListedFiles:
    """Looks up a manifest's file names under a root folder, listing each folder only once."""

    def __init__(self, root: Path) -> None:
        self._root = os.path.abspath(root)
        self._names = cache(_names_in)
        self._spellings = cache(self._spellings_in)

    def find(self, written: str) -> str:
        """The path of a file, whose name may be written in another case or Unicode form, or without its ending."""
        path = os.path.normpath(os.path.join(self._root, written.replace("\\", "/")))
        if not (found := self._existing(path)):
            raise InputRefused(f"There is no such file in {os.path.dirname(path)}.")
        return found

    def folder_of(self, path: str) -> str:
        return os.path.dirname(path.removeprefix(self._root + os.sep)).strip("/").encode(errors="replace").decode()

    def stamp(self, path: str) -> str:
        """Return a string that changes whenever the file or its sidecar does, or "" if one changed too recently to
        tell.
        """
        folder, name = os.path.split(path)
        sidecars = [os.path.join(folder, each) for each in sidecar_names(name) if each in self._names(folder)]
        try:
            states = [os.stat(each) for each in (path, *sidecars[:1])]
        except OSError as error:
            raise InputRefused(f"{error.strerror}.") from error
        if not S_ISREG(states[0].st_mode):
            raise InputRefused("It is not a file.")
        return stamp_of(states)

    def _existing(self, path: str) -> str | None:
        folder, name = os.path.split(path)
        if not name or name in self._names(folder) or os.path.exists(path):
            return path
        if not (found := self._existing(folder)):
            return None
        if len(fitting := self._spellings(found).get(folded(name), ())) > 1:
            raise InputRefused(f"Both {' and '.join(sorted(fitting)[:2])} fit this name. Write it in full.")
        return next((os.path.join(found, each) for each in fitting), None)

    def _spellings_in(self, folder: str) -> dict[str, set[str]]:
        whole, stems = defaultdict(set), defaultdict(set)
        for name in self._names(folder):
            if not is_ignored_file(name):
                whole[folded(name)].add(name)
                stems[folded(os.path.splitext(name)[0])].add(name)
        return {**stems, **whole}


def stamp_of(states: Sequence[os.stat_result]) -> str:
    """Return a string that changes whenever one of the files does, or "" if one changed too recently to tell."""
    if any(abs(time.time_ns() - state.st_ctime_ns) < _SETTLED_NANOSECONDS for state in states):
        return ""
    # Programs can set the time of modification back, but not that of the last change.
    return " ".join(f"{each.st_ino}:{each.st_size}:{each.st_mtime_ns}:{each.st_ctime_ns}" for each in states)


def _names_in(folder: str) -> frozenset[str]:
    with suppress(OSError):
        return frozenset(os.listdir(folder))
    return frozenset()
