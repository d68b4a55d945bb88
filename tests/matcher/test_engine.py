import numpy as np
import pytest
from PIL import Image, ImageOps

from matcher.alignment import aligned
from matcher.engine import compare, identify
from matcher.index import Candidate
from tests.support.library import Library
from tests.support.matching import served
from tests.support.pictures import photo


@pytest.fixture(scope="module")
def library():
    works = Library()
    for seed in range(1, 9):
        works.add_picture(f"work{seed}", photo(seed))
    works.add_picture("twin", photo(8))
    return works


def found_in(library, image):
    (answer,) = identify([served(image)], library.search, library.reference)
    return {match.entry: match for match in answer.matches if match.confidence == "confirmed"}


def test_each_picture_gets_its_own_answer(library):
    pictures = [served(image) for image in (photo(2), Image.new("RGB", (99, 99)), photo(20), photo(3))]
    answers = identify(pictures, library.search, library.reference)
    assert [(each.featureless, [match.entry for match in each.matches]) for each in answers] == [
        (False, ["work2"]),
        (True, []),
        (False, []),
        (False, ["work3"]),
    ]


def test_a_collage_gives_every_work_and_its_place(library):
    collage, corners = Image.new("RGB", (800, 600)), {1: (0, 0), 2: (400, 0), 30: (0, 300), 4: (400, 300)}
    for seed, corner in corners.items():
        collage.paste(photo(seed).resize((400, 300)), corner)
    matches = found_in(library, collage)
    assert set(matches) == {"work1", "work2", "work4"}
    for seed in (1, 2, 4):
        tile = np.array([[0, 0], [400, 0], [400, 300], [0, 300]]) + corners[seed]
        assert np.array(matches[f"work{seed}"].region) == pytest.approx(tile, abs=3)


def test_a_picture_registered_twice_matches_twice(library):
    assert set(found_in(library, ImageOps.mirror(photo(8)))) == {"work8", "twin"}


def test_a_work_removed_since_the_search_is_passed_over(library):
    (answer,) = identify([served(photo(8))], library.search, library.without("twin").reference)
    assert [match.entry for match in answer.matches] == ["work8"]


def test_a_flood_of_wrong_candidates_costs_a_bounded_effort(library):
    asked = []

    def reference(entry):
        asked.append(entry)
        return library.reference("work1")

    flood = [Candidate(f"wrong{number}", 5.0, turn=0) for number in range(32)]
    assert identify([served(photo(21))], lambda _: [flood], reference)[0].matches == []
    assert len(asked) == 8


def test_regions_are_in_the_full_size_pixels_of_a_reduced_picture():
    copy = served(photo(1).resize((2400, 1800)))
    assert copy.rgb.shape[1] < copy.width
    region = np.array(compare(served(photo(1)), copy).region)
    assert region == pytest.approx(np.array([[0, 0], [2400, 0], [2400, 1800], [0, 1800]]), abs=5)


def test_an_aligned_copy_lies_on_its_work():
    work, copy = served(photo(1)), served(ImageOps.mirror(photo(1).crop((120, 0, 480, 360))).rotate(90))
    laid = aligned(copy, compare(work, copy), (480, 360)).rgb
    assert np.abs(laid[5:-5, 125:-5].astype(int) - work.rgb[5:-5, 125:-5]).mean() < 5
    assert not laid[:, :115].any()
