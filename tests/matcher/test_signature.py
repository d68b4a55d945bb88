from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from backends.errors import InputRefused
from matcher import signature as module
from matcher.decoding import Picture, decode
from matcher.signature import SIGNATURE_VERSION, Featureless, Probe, Signature, enrol
from matcher.verification.reference import REFERENCE_BYTES, decode_reference
from tests.support.matching import served
from tests.support.pictures import photo

GOLDEN = Path(__file__).with_name("golden")
# Rounding that differs between CPUs tips a feature or two over a boundary. Other arithmetic moves most of them.
LEAST_UNCHANGED = 0.9


def golden_picture():
    return decode((GOLDEN / "picture.jpg").read_bytes()).frames[0]


def golden_signature():
    return Signature.from_bytes((GOLDEN / f"signature-{SIGNATURE_VERSION}.bin").read_bytes())


def unchanged(stored, fresh):
    """The share of the stored features that have the same word and pose, and a code within two bits."""
    old, new = stored.features[:, None], fresh.features
    near = np.bitwise_count(old["code"] ^ new["code"]).sum(axis=2) <= 2
    return (near & (old["word"] == new["word"]) & (old["pose"] == new["pose"])).any(axis=1).mean()


def test_the_golden_signature_has_not_shifted():
    """If it has, stored signatures are stale: raise SIGNATURE_VERSION and store the new one, or pin the library."""
    stored, fresh = golden_signature(), Signature.of(golden_picture())
    assert unchanged(stored, fresh) >= LEAST_UNCHANGED
    assert np.bitwise_count(stored.hash ^ fresh.hash).sum() <= 4


def test_the_golden_comparison_notices_another_resampling_filter(monkeypatch):
    monkeypatch.setattr(
        module, "resized", lambda grey, size: np.asarray(Image.fromarray(grey).resize(size, Image.Resampling.BILINEAR))
    )
    assert unchanged(golden_signature(), Signature.of(golden_picture())) < LEAST_UNCHANGED


@pytest.mark.parametrize("kind", [Signature, Probe])
def test_bytes_survive_a_round_trip(kind):
    made = kind.of(golden_picture())
    read = kind.from_bytes(made.to_bytes())
    assert np.array_equal(read.hash, made.hash) and np.array_equal(read.features, made.features)


@pytest.mark.parametrize(
    ("spoil", "complaint"),
    [
        (lambda data: b"", "not a signature"),
        (lambda data: b"CP" + data[2:], "not a signature"),
        (lambda data: data[:2] + b"\x63\0" + data[4:], "version 99"),
        (lambda data: data[:-1], "damaged"),
        (lambda data: data[:-22] + b"\xff" * 22, "damaged"),
    ],
)
def test_bad_bytes_are_refused_with_the_remedy(spoil, complaint):
    with pytest.raises(InputRefused, match=f"{complaint}.*rebuild"):
        Signature.from_bytes(spoil(golden_signature().to_bytes()))


def test_even_noise_keeps_within_the_sizes():
    noise = np.random.default_rng(1).integers(0, 256, (300, 400, 3), np.uint8)
    enrolment = enrol(Picture(noise, 400, 300))
    assert len(enrolment.signature) <= 4438 and len(enrolment.reference) <= REFERENCE_BYTES
    assert decode_reference(enrolment.reference).shape == (287, 383, 3)


@pytest.mark.parametrize(
    "image",
    [
        Image.new("RGB", (400, 300), "white"),
        Image.new("RGB", (1, 1), "red"),
        photo(1).resize((12, 12)),
        photo(1).resize((900, 4)),
    ],
    ids=["blank", "pixel", "icon", "rule"],
)
def test_blank_and_tiny_pictures_are_featureless(image):
    with pytest.raises(Featureless):
        enrol(served(image))


@pytest.mark.parametrize("reference", [b"", b"not a picture"])
def test_a_damaged_reference_is_refused(reference):
    with pytest.raises(InputRefused, match="rebuild"):
        decode_reference(reference)
