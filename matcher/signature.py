"""The matcher's data for a work (a signature to index, a reference to verify) and for a query (a probe)."""

import struct
from dataclasses import dataclass

import numpy as np

from backends.errors import InputRefused
from matcher.decoding import Picture
from matcher.features.description import describe
from matcher.features.detection import detect
from matcher.features.global_hash import HASH_BYTES, global_hash
from matcher.features.poses import FILED_MIRRORED, Poses
from matcher.features.vocabulary import CHOICES, CODE_BYTES, WORDS, mirrored, quantize, words_of
from matcher.rasters import Array, grey_of, resized, size_for
from matcher.verification.claims import Claim
from matcher.verification.reference import encode_reference

SIGNATURE_VERSION = 1
WORK_FEATURES = 200
PROBE_FEATURES = 280

SIGNATURE_FEATURE = np.dtype([("word", "<u2"), ("pose", "<u4"), ("code", "u1", CODE_BYTES)])
PROBE_FEATURE = np.dtype([("even", "u1", CHOICES), ("odd", "u1", CHOICES), ("pose", "<u4"), ("code", "u1", CODE_BYTES)])

_HEADER = struct.Struct(f"<2sHH{HASH_BYTES}s")
_WORK_PIXELS = 45_000
_PROBE_PIXELS = (45_000, 100_000)
_MIN_FEATURES = 4
_MIN_SIDE_PIXELS = 16
_MIN_CONTRAST = 6


class Featureless(InputRefused):
    """The picture is blank or tiny, so nothing could be recognised as a copy of it."""

    def __init__(self, message: str = "the picture is blank or too small to recognise: use a larger, detailed one"):
        super().__init__(message)


@dataclass(frozen=True)
class Enrolment:
    """The encoded signature and reference of one picture, as the catalog stores them."""

    signature: bytes
    reference: bytes


@dataclass(frozen=True, eq=False)
class Signature:
    """A work's global hash, and its features as an array of SIGNATURE_FEATURE."""

    hash: Array
    features: Array

    @classmethod
    def of(cls, picture: Picture) -> "Signature":
        found = _extract(picture, _WORK_PIXELS, WORK_FEATURES)
        codes = found.features["code"]
        features = np.empty(len(codes), SIGNATURE_FEATURE)
        features["word"], flipped = words_of(found.features["even"][:, 0], found.features["odd"][:, 0])
        features["pose"] = found.features["pose"] | flipped * FILED_MIRRORED
        features["code"] = np.where(flipped[:, None], mirrored(codes), codes)
        return cls(found.hash, features)

    def to_bytes(self) -> bytes:
        return _pack(b"CS", self.hash, self.features)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Signature":
        signature = cls(*_unpack(b"CS", data, SIGNATURE_FEATURE, WORK_FEATURES))
        if signature.features["word"].max(initial=0) >= WORDS:
            raise InputRefused("the signature is damaged: rebuild it from the original")
        return signature


@dataclass(frozen=True, eq=False)
class Probe:
    """A query's global hash, and its features as an array of PROBE_FEATURE."""

    hash: Array
    features: Array

    @classmethod
    def of(cls, picture: Picture) -> "Probe":
        """Extract a probe, or raise `Featureless`. A large picture gets more pixels, as a work may fill only a part."""
        least, most = _PROBE_PIXELS
        return _extract(picture, min(max(picture.width * picture.height // 4, least), most), PROBE_FEATURES)

    def to_bytes(self) -> bytes:
        return _pack(b"CP", self.hash, self.features)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Probe":
        return cls(*_unpack(b"CP", data, PROBE_FEATURE, PROBE_FEATURES))


def enrol(picture: Picture, claim: Claim | None = None) -> Enrolment:
    """Everything needed to find and verify copies of a picture. Raises Featureless."""
    return Enrolment(Signature.of(picture).to_bytes(), encode_reference(picture, claim))


def _extract(picture: Picture, pixels: int, count: int) -> Probe:
    height, width = picture.rgb.shape[:2]
    grey = resized(grey_of(picture.rgb), size_for(width, height, pixels))
    if min(width, height) < _MIN_SIDE_PIXELS or np.ptp(grey) < _MIN_CONTRAST:
        raise Featureless
    blobs = detect(grey, count)
    if len(blobs.x) < _MIN_FEATURES:
        raise Featureless
    angle, descriptors = describe(blobs)
    place = (blobs.x + 1j * blobs.y) * blobs.zoom + (0.5 + 0.5j)
    arrow = blobs.sigma * blobs.zoom * np.exp(1j * angle)
    features = np.empty(len(angle), PROBE_FEATURE)
    features["pose"] = Poses(place / max(grey.shape), arrow / max(grey.shape)).packed()
    features["code"], features["even"], features["odd"] = quantize(descriptors)
    return Probe(global_hash(grey), features)


def _pack(magic: bytes, picture_hash: Array, features: Array) -> bytes:
    return _HEADER.pack(magic, SIGNATURE_VERSION, len(features), picture_hash.tobytes()) + features.tobytes()


def _unpack(magic: bytes, data: bytes, layout: np.dtype[np.void], most: int) -> tuple[Array, Array]:
    if len(data) < _HEADER.size or not data.startswith(magic):
        raise InputRefused("these bytes are not a signature: rebuild it from the original")
    _, version, count, picture_hash = _HEADER.unpack_from(data)
    if version != SIGNATURE_VERSION:
        raise InputRefused(
            f"the signature has version {version}, not {SIGNATURE_VERSION}: rebuild it from the original"
        )
    if count > most or len(data) != _HEADER.size + count * layout.itemsize:
        raise InputRefused("the signature is damaged: rebuild it from the original")
    return np.frombuffer(picture_hash, np.uint8), np.frombuffer(data, layout, offset=_HEADER.size)
