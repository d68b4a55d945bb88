"""Groups the versions among a batch of new files in the batch's order, whichever process stored which first."""

import time
from contextlib import suppress

from backends.connections import Backends
from backends.errors import NotFound
from copyhound.operations.searching import FallbackSearch
from copyhound.operations.twins import find_twins_of
from rights.catalog.checkpoints import Checkpoints
from rights.catalog.versions import Versions
from rights.catalog.works import Work, Works

_FILES_PER_CHECKPOINT = 50


class BatchGrouping:
    """Groups a batch's new files into works with several versions.

    A file is marked as ungrouped when it is stored, so the next batch finishes the work of one that was killed.
    """

    def __init__(self, backends: Backends, owner_id: str) -> None:
        self._backends = backends
        self._checkpoints, self._versions = Checkpoints(backends, owner_id), Versions(backends)
        self._started_at = time.time()
        self._grouped: set[str] = set()  # Since the last checkpoint.

    def finish_earlier_batches(self, search: FallbackSearch) -> None:
        """Group the files that an interrupted batch left ungrouped."""
        for file in Works(self._backends).get_many(self._checkpoints.ungrouped()).values():
            if file.kind == "picture":  # The search for twins that were stored at the same moment may be missing too.
                find_twins_of(self._backends, search, file)
            self.group(file.id)
        self.checkpoint()

    def note_stored(self, file_id: str, position: int) -> None:
        self._checkpoints.note_ungrouped(file_id, self._started_at, position)

    def is_from_before(self, twin: Work) -> bool:
        """Return whether `twin` predates this batch, so that a new file may be grouped with it at once."""
        return twin.registered_at < self._started_at

    def awaits(self, file: Work) -> bool:
        """Return whether a file was stored by this batch and has not been grouped yet."""
        return not (self.is_from_before(file) or file.id in self._grouped or self._is_grouped(file))

    def group(self, file_id: str) -> None:
        """Group a new file with its other versions. Call it for each new file, in the batch's order."""
        with suppress(NotFound):
            self._versions.group(file_id, lambda twin: twin.id in self._grouped or self._is_grouped(twin))
        self._grouped.add(file_id)
        if len(self._grouped) >= _FILES_PER_CHECKPOINT:
            self.checkpoint()

    def checkpoint(self) -> None:
        if self._grouped:
            self._checkpoints.note_grouped(self._grouped)
            self._grouped = set()

    def _is_grouped(self, twin: Work) -> bool:
        return not self._checkpoints.is_ungrouped(twin.id)
