"""Works held in a real index in this process, for code that takes `search` and `references` as arguments."""

import numpy as np

from matcher.decoding import Picture
from matcher.index import Index
from matcher.matches import work_of
from matcher.signature import enrol
from matcher.video.enrolment import enrol_video


class Library:
    def __init__(self, entries=()):
        self.entries, self._index = {}, Index()
        self.search = self._index.search
        self._add(dict(entries))

    def add_picture(self, work_id, image):
        self._add({work_id: enrol(Picture(np.asarray(image), *image.size))})

    def add_video(self, work_id, path):
        self._add(enrol_video(path).entries(work_id))

    def without(self, work_id):
        return Library({entry: each for entry, each in self.entries.items() if work_of(entry) != work_id})

    def reference(self, entry):
        return self.entries[entry].reference if entry in self.entries else None

    def _add(self, entries):
        self.entries |= entries
        self._index.add_many((entry, each.signature) for entry, each in entries.items() if each.signature)
