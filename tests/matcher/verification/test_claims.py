import numpy as np
import pytest
from PIL import ImageOps

from backends.errors import InputRefused
from matcher.engine import identify
from matcher.signature import enrol
from matcher.verification.claims import Claim, claim_of
from matcher.verification.reference import REFERENCE_BYTES, decode_reference
from rights.catalog.works import work_id
from tests.support.library import Library
from tests.support.matching import served
from tests.support.pictures import photo

SIZE = (640, 400)
LEFT, RIGHT = (0, 0, 320, 400), (320, 0, 640, 400)


def rulings(works, image):
    library = Library({name: enrol(served(work), claim) for name, (work, claim) in works.items()})
    (answer,) = identify([served(image)], library.search, library.reference)
    return {match.entry: match.confidence for match in answer.matches}


def test_a_claim_travels_in_the_reference_and_leaves_the_picture_alone():
    picture, claim = served(photo(1)), Claim("Zoë", (0.25, 0.1, 0.75, 1))
    plain, claimed = enrol(picture), enrol(picture, claim)
    assert (claim_of(plain.reference), claim_of(claimed.reference)) == (Claim(), claim)
    assert claimed.signature == plain.signature and len(claimed.reference) <= REFERENCE_BYTES
    assert np.array_equal(decode_reference(claimed.reference), decode_reference(plain.reference))


@pytest.mark.parametrize(
    "part", [(0.5, 0, 0.4, 1), (0, 0, 640, 400), (-0.1, 0, 1, 1), (0, 0, 0.05, 1), (0, 0, np.nan, 1)]
)
def test_a_part_that_is_no_usable_rectangle_is_refused(part):
    with pytest.raises(InputRefused, match="part"):
        Claim(part=part)


@pytest.mark.parametrize(
    ("box", "expected"),
    [
        ((0, 0, *SIZE), "confirmed"),
        (RIGHT, "confirmed"),
        ((360, 60, 620, 340), "confirmed"),
        ((0, 0, 430, 400), "possible"),
        (LEFT, None),
    ],
)
def test_a_copy_has_to_show_the_part_that_the_owner_marked(box, expected):
    work = photo(1, SIZE)
    copy = ImageOps.mirror(work.crop(box))
    assert rulings({"work": (work, None)}, copy) == {"work": "confirmed"}
    assert rulings({"work": (work, Claim(part=(0.5, 0, 1, 1)))}, copy).get("work") == expected


def on_template(own):
    work = photo(1, SIZE)
    work.paste(own, RIGHT)
    return work


DISTINCT = [on_template(photo(seed, (320, 400))) for seed in (2, 3, 4)]
BURST = [on_template(photo(2, (420, 400)).crop((shift, 0, shift + 320, 400))) for shift in (0, 30, 60)]
VERSIONS = [DISTINCT[0], DISTINCT[0].convert("L").convert("RGB"), DISTINCT[0].crop((0, 0, 400, 400))]


def owned(works, owners):
    return {
        f"work{number}": (work, Claim(owner)) for number, (work, owner) in enumerate(zip(works, owners, strict=True))
    }


def test_what_recurs_in_an_owners_distinct_works_does_not_confirm_by_itself():
    assert rulings(owned(DISTINCT, "aaa"), DISTINCT[0].crop(LEFT)) == dict.fromkeys(
        ["work0", "work1", "work2"], "possible"
    )


@pytest.mark.parametrize(("marks", "expected"), [("aaa", "possible"), ("abb", "confirmed")])
def test_a_reference_of_the_first_release_takes_its_owner_from_the_works_id(marks, expected):
    ids = [work_id(f"own_{mark * 6}", str(number)) for number, mark in enumerate(marks)]
    works = {name: (work, None) for name, work in zip(ids, DISTINCT, strict=True)}
    assert rulings(works, DISTINCT[0].crop(LEFT))[ids[0]] == expected


def test_a_copy_that_shows_the_works_own_part_too_is_confirmed():
    found = rulings(owned(DISTINCT, "aaa"), DISTINCT[0].crop((0, 0, 520, 400)))
    assert [name for name, confidence in found.items() if confidence == "confirmed"] == ["work0"]


@pytest.mark.parametrize(
    ("works", "owners"),
    [(DISTINCT, "abb"), (DISTINCT, ["", "", ""]), (BURST, "aaa"), (VERSIONS, "aaa")],
    ids=["another owner", "unknown owners", "a burst", "versions"],
)
def test_these_are_not_recurrence(works, owners):
    assert rulings(owned(works, owners), works[0].crop(LEFT))["work0"] == "confirmed"
