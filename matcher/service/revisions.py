"""The revisions of one shard's works, packed so that a million of them take tens of bytes each."""

from collections.abc import Iterator, MutableMapping
from typing import Any

import numpy as np


class Revisions(MutableMapping[str, bytes]):
    """Maps work ids to revisions. Those loaded from a snapshot stay in sorted arrays, and changes go in a dict."""

    def __init__(self, packed: list[Any] | None = None) -> None:
        id_bytes, work_ids, revision_bytes, revisions = packed or (1, b"", 1, b"")
        self._work_ids = np.frombuffer(work_ids, f"S{id_bytes}")
        self._revisions = np.frombuffer(revisions, f"V{revision_bytes}")
        self._current = np.ones(len(self._work_ids), bool)
        self._changed: dict[str, bytes] = {}

    def packed(self) -> list[Any]:
        """Return plain values that the constructor accepts. All revisions must have the same length."""
        changed_ids = np.array([work_id.encode() for work_id in self._changed], "S")
        work_ids = np.concatenate([self._work_ids[self._current], changed_ids])
        revisions = self._revisions[self._current].tobytes() + b"".join(self._changed.values())
        revision_bytes, order = len(revisions) // len(work_ids) if len(work_ids) else 1, work_ids.argsort()
        in_order = np.frombuffer(revisions, f"V{revision_bytes}")[order]
        return [work_ids.itemsize, work_ids[order].tobytes(), revision_bytes, in_order.tobytes()]

    def __len__(self) -> int:
        return int(self._current.sum()) + len(self._changed)

    def __iter__(self) -> Iterator[str]:
        yield from (work_id.decode() for work_id in self._work_ids[self._current].tolist())
        yield from self._changed

    def __getitem__(self, work_id: str) -> bytes:
        row = self._row_of(work_id)
        return self._changed[work_id] if row is None else bytes(self._revisions[row])

    def __setitem__(self, work_id: str, revision: bytes) -> None:
        if (row := self._row_of(work_id)) is not None:
            self._current[row] = False
        self._changed[work_id] = revision

    def __delitem__(self, work_id: str) -> None:
        if (row := self._row_of(work_id)) is None:
            del self._changed[work_id]
        else:
            self._current[row] = False

    def _row_of(self, work_id: str) -> int | None:
        if len(name := work_id.encode()) > self._work_ids.itemsize:
            return None
        row = int(self._work_ids.searchsorted(name))
        return row if row < len(self._work_ids) and self._work_ids[row] == name and self._current[row] else None
