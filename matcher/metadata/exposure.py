"""Tells from their metadata whether two files come from one press of the shutter."""

import re
from contextlib import suppress
from dataclasses import dataclass

from PIL import ExifTags

from matcher.decoding.formats import JXL, SVG, open_raster, recognise
from matcher.metadata.reading import read_fields

_TIME = re.compile(r"(\d{4})\D(\d\d)\D(\d\d)\D(\d\d):(\d\d):(\d\d)(?:\.(\d+))?")


@dataclass(frozen=True)
class Exposure:
    """The metadata that identifies one press of the shutter. A field is empty if the file does not state it."""

    second: str = ""  # By the camera's clock.
    fraction: str = ""
    document_id: str = ""  # An editor gives it to a raw file and to everything that is exported from that.

    @classmethod
    def of(cls, data: bytes) -> "Exposure":
        fields = read_fields(data)
        time = _TIME.match(_exif_time(data)) or _TIME.match(fields.get("taken_at", ""))
        second, fraction = ("".join(time.groups()[:6]), time[7] or "") if time else ("", "")
        # Clocks that count no fractions write zeros.
        return cls(second if second.strip("0") else "", fraction.rstrip("0"), fields.get("document_id", ""))

    def is_same_as(self, other: "Exposure") -> bool | None:
        """Return whether two files are the same exposure, or None if the metadata cannot tell.

        A burst has many frames in one second, so an equal second alone proves nothing.
        """
        if self.second and other.second:
            if self.second != other.second:
                return False
            if self.fraction and other.fraction:
                return self.fraction[:2] == other.fraction[:2]
        return True if self.document_id and self.document_id == other.document_id else None


def _exif_time(data: bytes) -> str:
    if (format := recognise(data)) and format not in (SVG, JXL):
        with suppress(Exception):  # A parser may raise anything on damaged EXIF.
            tags = open_raster(data, format).getexif().get_ifd(ExifTags.IFD.Exif)
            return f"{tags[ExifTags.Base.DateTimeOriginal].strip()}.{tags.get(ExifTags.Base.SubsecTimeOriginal, '')}"
    return ""
