"""From a file to the registered works in it: the one path that `check` and crawls share."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from backends.connections import Backends
from backends.errors import InputRefused
from matcher.catalog import Catalog
from matcher.decoding import Picture, decode
from matcher.engine import Search
from matcher.hashlists import HashLists
from matcher.inspections import Inspection, best_of_each_work
from matcher.signature import Probe
from matcher.video.stills import identify_pictures

FRAMES_AT_ONCE = 16


class Identifier:
    def __init__(self, backends: Backends, search: Search) -> None:
        self._search = search
        self._catalog = Catalog(backends)
        self._hash_lists = HashLists(backends)

    def pictures(self, files: Sequence[bytes]) -> Iterator[tuple[Inspection, Probe | None]]:
        """Each file's inspection in order, with the probe of its first frame that has features."""
        held: list[list[Picture] | InputRefused] = []
        for data in files:
            try:
                held.append(decode(data).frames)
            except InputRefused as refusal:
                held.append(refusal)
            if sum(len(frames) for frames in held if isinstance(frames, list)) >= FRAMES_AT_ONCE:
                yield from self._inspect(held)
                held = []
        yield from self._inspect(held)

    def video(self, path: Path) -> tuple[Inspection, dict[str, Picture]]:
        """The inspection, and for each matched work the frame of the copy that its region refers to."""
        from matcher.video.identification import identify_video

        try:
            found = identify_video(path, self._search, self._catalog.reference)
        except InputRefused as refusal:
            return Inspection.of_refusal(refusal), {}
        return Inspection("featureless" if found.featureless else "ok", found.matches), found.frames

    def _inspect(self, files: list[list[Picture] | InputRefused]) -> Iterator[tuple[Inspection, Probe | None]]:
        pictures = [picture for frames in files if isinstance(frames, list) for picture in frames]
        by_pixels = identify_pictures(pictures, self._search, self._catalog.reference) if pictures else []
        answers = zip(by_pixels, self._hash_lists.match(pictures), strict=True)
        for frames in files:
            if isinstance(frames, InputRefused):
                yield Inspection.of_refusal(frames), None
                continue
            matches, probes = [], []
            for number in range(len(frames)):
                identification, by_hash = next(answers)
                if not identification.featureless:
                    probes.append(identification.probe)
                    matches += [m.model_copy(update={"frame": number}) for m in (*identification.matches, *by_hash)]
            yield Inspection("ok" if probes else "featureless", best_of_each_work(matches)), next(iter(probes), None)
