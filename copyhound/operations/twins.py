"""Finds twins: an owner's files that show the same picture as another, or nearly the same."""

import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import PurePath

from backends.connections import Backends
from backends.errors import InputRefused, NotFound
from backends.jobs.time_limits import note_progress
from copyhound.operations.parallel import map_on_cores
from copyhound.operations.searching import FallbackSearch
from matcher.decoding import Picture, decode
from matcher.index import Candidate
from matcher.metadata.exposure import Exposure
from matcher.signature import Probe
from matcher.twins import Likeness, PreparedPicture, likeness
from rights.catalog.versions import Relation, Versions
from rights.catalog.works import Work, Works
from rights.storage.ids import owner_of

_MIN_STRENGTH = 4  # Weaker candidates share a few features by chance.
_MAX_COMPARED = 16
_MAX_UNRELATED = 3
# What editors and photographers add to the name of a file that they have retouched or marked, and of other versions.
_RETOUCHED = "edit|edited|retouch|retouched|bearbeitet|modifier|final|web|clean|wm|watermark|watermarked"
_SUFFIXES = re.compile(rf"(?:[\W_]+(?:{_RETOUCHED}|bw|sw|mono|colou?r|print|master|crop|square|small|large)(?:-\d)?)+$")


class TwinFinder:
    """Compares one file with the owner's others. It works on previews, which every stored picture has."""

    def __init__(self, backends: Backends, file: Work, preview: bytes, original: bytes | None = None) -> None:
        self._backends = backends
        self._file, self._preview, self._original = file, preview, original
        self._comparand: PreparedPicture | None = None
        self._seen = {file.id}

    def among(self, candidates: Sequence[Candidate], known: Collection[str] = ()) -> dict[str, Relation]:
        """The relation to each twin, by its file id. No file is compared twice, nor one in `known`."""
        wanted = {
            each.entry: each
            for each in candidates
            if each.strength >= _MIN_STRENGTH and owner_of(each.entry) == self._file.owner_id
        }
        others = Works(self._backends).get_many(entry for entry in wanted if entry not in {*self._seen, *known})
        self._seen.update(others)
        relations, unrelated = dict[str, Relation](), 0
        for other in [other for other in others.values() if other.kind == "picture"][:_MAX_COMPARED]:
            note_progress()
            try:
                relation = self._relation(other, wanted[other.id])
            except (NotFound, InputRefused):  # It was deleted meanwhile, or its files are damaged.
                continue
            if relation:
                relations[other.id] = relation
            elif (unrelated := unrelated + 1) == _MAX_UNRELATED:  # A watermark proposes every file that bears it.
                break
        return relations

    def _relation(self, other: Work, candidate: Candidate) -> Relation | None:
        blobs = self._backends.blobs
        if (preview := blobs.get(other.preview_blob)) == self._preview:
            return "same"
        self._comparand = own = self._comparand or _comparand(self._file, self._preview)
        is_mirrored = candidate.mirrored if candidate.pairs else candidate.turn == 1
        found = likeness(own.mirrored if is_mirrored else own, _comparand(other, preview))
        if found is Likeness.UNRELATED:
            return None
        if found is Likeness.DIFFERENT:
            return "apart"
        self._original = self._original or blobs.get(self._file.original_blob)
        one_exposure = Exposure.of(self._original).is_same_as(Exposure.of(blobs.get(other.original_blob)))
        if one_exposure is False:
            return "apart"
        if found is Likeness.SAME or one_exposure or _named_as_edits(self._file.file_name, other.file_name):
            return "same"
        return "near" if found is Likeness.UNSURE else "apart"


def _comparand(file: Work, preview: bytes) -> PreparedPicture:
    return PreparedPicture(Picture(decode(preview).frames[0].rgb, file.width or 0, file.height or 0))


def _named_as_edits(name: str, other_name: str) -> bool:
    """Whether the names differ only in such suffixes, of which one tells of a retouch, as "-Edit" does."""
    stems = {PurePath(each).stem.casefold()[-200:] for each in (name, other_name)}
    bases = {_SUFFIXES.sub("", stem) for stem in stems}
    return len(bases) < len(stems) and any(re.search(_RETOUCHED, stem.removeprefix(*bases)) for stem in stems)


def find_twins_of(backends: Backends, search: FallbackSearch, file: Work) -> bool:
    """Record the twins of a stored file, in this process. False if its preview cannot be read."""
    try:
        preview = backends.blobs.get(file.preview_blob)
        candidates = search([Probe.of(decode(preview).frames[0])])[0]
    except (NotFound, InputRefused):
        return False
    versions = Versions(backends)
    known = {*versions.relations(file.id), *(version.id for version in Works(backends).files(file.id))}
    versions.relate(file, TwinFinder(backends, file, preview).among(candidates, known))
    return True


def find_twins(backends: Backends, files: Sequence[Work]) -> Iterator[bool]:
    """`find_twins_of` each file, on every core. Nothing is merged."""
    (search := FallbackSearch(backends)).prepare()
    return map_on_cores(
        lambda chunk: [find_twins_of(backends, search, file) for file in chunk],
        files,
        backends.settings.cores,
        on_crash=lambda _: False,
        seconds=backends.settings.job_seconds,
    )
