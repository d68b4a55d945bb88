"""Gathers a file's rights from all its blocks, and tells whether a copy has lost those of its work."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field, fields
from io import BytesIO
from itertools import islice
from pathlib import Path
from typing import BinaryIO

from matcher.decoding.formats import recognise
from matcher.decoding.limits import MAX_BYTES
from matcher.metadata.blocks import Block, BlockKind, IncompleteMetadata
from matcher.metadata.fields import fields_of
from matcher.metadata.pictures import Found, picture_blocks
from matcher.metadata.videos import video_blocks
from matcher.video.containers import HEAD_BYTES, container_of

MAX_FIELD_LENGTH = 1_000

_MAX_BLOCKS = 2_000
_MAX_DESCRIPTION_LENGTH = 10_000
_CONTROL_CODES = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_STOCK_WORDS = {"copyright", "all", "rights", "reserved", "photo", "photography", "the", "and", "http", "https", "www"}
_MIN_SEARCHED_LETTERS = 5  # shorter texts turn up in compressed pixels by chance


@dataclass(frozen=True)
class RightsMetadata:
    """A file's creator and rights. Each field is one line of text, and is empty if the file does not state it."""

    creator: str = ""
    notice: str = ""
    credit: str = ""
    license_url: str = ""


_RIGHTS = {each.name for each in fields(RightsMetadata)}


def read_fields(content: bytes | Path) -> dict[str, str]:
    """Return the metadata fields of a picture, given as bytes, or of a video, given as a path.

    They are the rights fields and, where stated, `title`, `caption`, `keywords` (separated by semicolons), `taken_at`
    and `document_id`.
    """
    if isinstance(content, bytes):
        return _Metadata.of(_blocks(content)).all_fields()
    with content.open("rb") as file:
        return _Metadata.of(_video_blocks(file)).all_fields()


def read_sidecar(packet: bytes) -> dict[str, str] | None:
    """Return the fields of an `.xmp` file, or None if it is damaged, since a truncated field could mislead."""
    metadata = _Metadata.of(iter([Block(BlockKind.XMP, packet)]))
    return metadata.all_fields() if metadata.complete else None


def read_rights(data: bytes) -> RightsMetadata:
    """Return a file's rights metadata, skipping damaged blocks. It never raises.

    XMP wins over IPTC, which truncates text, and IPTC over EXIF.
    """
    return _Metadata.of(_blocks(data)).rights()


def read_rights_of_file(path: Path) -> RightsMetadata:
    """Like `read_rights`, but without loading a video into memory."""
    with path.open("rb") as file:
        if container_of(file.read(HEAD_BYTES)):
            return _Metadata.of(_video_blocks(file)).rights()
        file.seek(0)
        return read_rights(file.read(MAX_BYTES))


def was_stripped(rights: Collection[str], copy: bytes) -> bool | None:
    """Return whether a copy has lost all of `rights`, the texts in its work's own file, or None if that is unclear."""
    if not rights:
        return None
    metadata = _Metadata.of(_blocks(copy))
    found = [text for _, text in metadata.values]
    if any(_is_same(ours, theirs) for ours in rights for theirs in found):
        return False
    # A shared name may be the work's own, from a field that another one outranked when the work was registered.
    if not metadata.complete or _words(rights) & _words(found):
        return None
    return None if _occurs(rights, [copy, *(block.content for block in metadata.blocks)]) else True


@dataclass
class _Metadata:
    blocks: list[Block] = field(default_factory=list)
    values: list[tuple[str, str]] = field(default_factory=list)  # fields and their texts, in order of precedence
    descriptions: list[tuple[str, str]] = field(default_factory=list)  # the same, for fields that are not rights
    complete: bool = True

    @classmethod
    def of(cls, found: Found) -> "_Metadata":
        metadata = cls()
        metadata._gather(found)
        for block in sorted(metadata.blocks, key=lambda block: block.kind):
            try:
                for name, text in fields_of(block):
                    line = " ".join(_CONTROL_CODES.sub(" ", text).split())
                    if line and name in _RIGHTS:
                        metadata.values.append((name, line[:MAX_FIELD_LENGTH]))
                    elif line:
                        metadata.descriptions.append((name, line[:_MAX_DESCRIPTION_LENGTH]))
            except Exception:  # a parser may raise anything on a damaged block
                metadata.complete = False
        return metadata

    def _gather(self, found: Found) -> None:
        try:
            for item in islice(found, _MAX_BLOCKS):
                if not isinstance(item, Block):
                    self._gather(item)
                elif item.content and len(self.blocks) < _MAX_BLOCKS:
                    self.blocks.append(item)
            self.complete &= next(found, None) is None and len(self.blocks) < _MAX_BLOCKS
        except Exception:
            self.complete = False

    def all_fields(self) -> dict[str, str]:
        return dict(reversed(self.values + self.descriptions))

    def rights(self) -> RightsMetadata:
        return RightsMetadata(**dict(reversed(self.values)))


def _blocks(data: bytes) -> Found:
    format = recognise(data)
    yield from picture_blocks(data, format) if format else _video_blocks(BytesIO(data))


def _video_blocks(file: BinaryIO) -> Iterator[Block]:
    file.seek(0)
    if not (container := container_of(file.read(HEAD_BYTES))):
        raise IncompleteMetadata("the format is unknown")
    yield from video_blocks(file, container)


def _is_same(ours: str, theirs: str) -> bool:
    """Return whether two texts state the same thing.

    Converters change punctuation and accents, IPTC truncates text, and sites add to it.
    """
    shorter, longer = sorted(("".join(_plain_words(text)) for text in (ours, theirs)), key=len)
    is_telling = len(shorter) >= _MIN_SEARCHED_LETTERS and bool(_words([ours]) and _words([theirs]))
    return ours == theirs or (bool(shorter) and shorter == longer) or (is_telling and shorter in longer)


def _plain_words(text: str) -> list[str]:
    letters = unicodedata.normalize("NFKD", text.casefold().replace("(c)", ""))
    return re.findall(r"[^\W_]+", "".join(letter for letter in letters if not unicodedata.combining(letter)))


def _words(texts: Iterable[str]) -> set[str]:
    """Return the words that may be part of a name."""
    return {
        word for text in texts for word in _plain_words(text) if len(word) > 2 and not word.isdigit()
    } - _STOCK_WORDS


def _occurs(texts: Collection[str], places: list[bytes]) -> bool:
    """Return whether a text stands anywhere at all, such as in a caption, a maker's note or a second page."""
    encodings = ("utf-8", "cp1252", "utf-16-le", "utf-16-be")
    spellings = {text.encode(encoding, "replace") for text in texts for encoding in encodings}
    needles = [needle for needle in spellings if len(needle.replace(b"?", b"")) >= _MIN_SEARCHED_LETTERS]
    return any(needle in place for place in places for needle in needles)
