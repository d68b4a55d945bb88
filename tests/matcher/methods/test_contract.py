"""What every method must do."""

import subprocess
import sys
from functools import cache

import numpy as np
import pytest
from PIL import Image

from backends.errors import InputRefused
from matcher.decoding import decode
from matcher.evaluation.attacks import as_picture
from matcher.methods import BINARY_METHODS, METHODS, binary_method_named, method_named
from matcher.methods.matching import MethodMatcher
from tests.support.pictures import encoded, photo

WORKS = range(6)


@cache
def picture(seed):
    return as_picture(np.asarray(photo(seed)))


@cache
def index_of(name):
    return METHODS[name].index([(f"w{seed}", METHODS[name].hash(picture(seed))) for seed in WORKS])


def accepted(name, query):
    return [hit.work_id for hit in index_of(name).search(query) if hit.accepted]


@pytest.mark.parametrize("name", METHODS)
class TestEveryMethod:
    def test_equal_pixels_hash_equally_and_different_pictures_do_not(self, name):
        method = method_named(f" {name.upper()} ")
        hashes = [method.hash(picture(seed)) for seed in WORKS]
        assert method.hash(decode(encoded(photo(0), "BMP")).frames[0]) == hashes[0]
        assert len(set(hashes)) == len(hashes)
        assert all(len(hashed) == -(-method.bits_in(hashed) // 8) > 0 for hashed in hashes)

    def test_a_work_matches_itself_alone(self, name):
        assert [accepted(name, picture(seed)) for seed in WORKS] == [[f"w{seed}"] for seed in WORKS]

    def test_a_smaller_recompressed_copy_is_nearest_to_its_work(self, name):
        hits = index_of(name).search(decode(encoded(photo(2).resize((360, 270)), quality=60)).frames[0])
        scores = [hit.score for hit in hits]
        assert hits[0].work_id == "w2" and scores == sorted(scores, reverse=True) and 0 <= scores[-1] <= scores[0] <= 1
        # ahash is too short for the budget, so only an equal hash is accepted.
        assert hits[0].accepted or name == "ahash"

    def test_unrelated_pictures_match_nothing(self, name):
        assert [accepted(name, picture(seed)) for seed in range(10, 16)] == [[]] * 6

    def test_a_blank_picture_does_not_even_match_another(self, name):
        method, blank = METHODS[name], as_picture(np.full((200, 300), 255, np.uint8))
        assert method.index([("blank", method.hash(blank))]).search(blank) == []

    def test_no_works_and_odd_shapes_are_no_error(self, name):
        assert METHODS[name].index([]).search(picture(0)) == []
        for shape in (1, 1), (2, 900), (900, 3), (7, 7):
            odd = as_picture(np.random.default_rng(1).integers(0, 256, shape, np.uint8))
            assert isinstance(METHODS[name].hash(odd), bytes) and accepted(name, odd) == []

    def test_it_can_be_chosen_for_matching(self, name):
        matcher = MethodMatcher(name, [("sea", picture(0)), ("hills", picture(1))])
        (match,), nothing = matcher.match([picture(1), picture(10)])
        assert (match.work_id, match.confidence, match.basis, nothing) == ("hills", "confirmed", "pixels", [])


def test_a_chosen_method_also_searches_the_works_listed_by_it():
    listed = {name: index_of(name) for name in ("pdq", "haar")}
    ((match,),) = MethodMatcher("pdq", [], listed=listed).match([picture(1)])
    assert (match.work_id, match.confidence, match.basis) == ("w1", "possible", "hash")


@pytest.mark.parametrize("name", ["ahash", "dhash", "phash", "pdq", "trajectory", "mesh"])
def test_flipped_and_turned_copies_are_found(name):
    for move in Image.Transpose:
        assert accepted(name, as_picture(np.asarray(photo(3).transpose(move)))) == ["w3"], move


@pytest.mark.parametrize(
    ("move", "edits"),
    [("FLIP_LEFT_RIGHT", ("mirrored",)), ("ROTATE_90", ("rotated",)), ("ROTATE_180", ("rotated",)),
     ("ROTATE_270", ("rotated",)), ("TRANSPOSE", ("mirrored", "rotated"))],
)  # fmt: skip
def test_the_orientation_that_matched_names_the_edit(move, edits):
    assert index_of("pdq").search(as_picture(np.asarray(photo(3).transpose(Image.Transpose[move]))))[0].edits == edits


@pytest.mark.parametrize("name", ["trajectory", "haar-rotation"])
def test_quarter_turns_leave_the_invariant_hashes_as_they_were(name):
    method, square = METHODS[name], np.asarray(photo(3, (256, 256)))
    first, *turned = (int.from_bytes(method.hash(as_picture(np.rot90(square, turns)))) for turns in range(4))
    # A tie may round either way.
    assert all((first ^ other).bit_count() <= 2 for other in turned)


def test_the_mesh_survives_a_slant_and_a_crop():
    assert accepted("mesh", as_picture(np.asarray(photo(3).rotate(20, Image.Resampling.BICUBIC, True)))) == ["w3"]
    assert accepted("mesh", as_picture(np.asarray(photo(3).crop((80, 50, 480, 360))))) == ["w3"]


@pytest.mark.parametrize(("bits", "levels"), [(64, 6), (256, 5), (1024, 4)])
def test_haar_equals_the_signs_of_a_wavelet_decomposition(bits, levels):
    band = np.asarray(photo(4, (512, 512)).convert("L"))
    hashed = np.unpackbits(np.frombuffer(method_named("haar", bits).hash(as_picture(band)), np.uint8))
    band = band.astype(np.int64)
    for _ in range(levels):
        a, b, c, d = band[::2, ::2], band[::2, 1::2], band[1::2, ::2], band[1::2, 1::2]
        band, diagonal = a + b + c + d, (a - b - c + d).ravel()
    clear = np.abs(diagonal) > 0.01 * 4 ** (levels - 1)
    assert clear.mean() > 0.9 and (hashed == (diagonal > 0))[clear].all()


def test_the_lengths_are_the_papers():
    lengths = [BINARY_METHODS[name].bits for name in ("phash", "pdq", "trajectory", "haar", "haar-rotation")]
    assert lengths == [64, 256, 714, 256, 256]


def test_an_unknown_method_or_length_is_refused_with_the_choices():
    with pytest.raises(InputRefused, match="Choose from ahash"):
        method_named("md5")
    with pytest.raises(InputRefused, match="64, 256 or 1024"):
        method_named("pdq", 64)
    with pytest.raises(InputRefused, match="no fixed length"):
        binary_method_named("mesh")


def test_the_commands_help_loads_no_numerical_library():
    modules = "import copyhound.cli.hash, copyhound.cli.plan, copyhound.cli.evaluate, copyhound.cli.hash_lists"
    subprocess.run([sys.executable, "-c", f"import sys; {modules}; assert 'numpy' not in sys.modules"], check=True)
