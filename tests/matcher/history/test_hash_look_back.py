import hashlib

import numpy as np
import pytest
from PIL import Image

from matcher.decoding import decode
from matcher.hashlists import HashLists
from matcher.hashlists.estimates import LAYOUT, codes_in, estimate_hashes
from matcher.history import History, HistoryItem, look_back
from matcher.history.hash_search import SLACK_BITS
from matcher.methods import BINARY_METHODS
from matcher.traces import Trace
from tests.support.pictures import encoded, photo

ESTIMATED = {name: method for name, method in BINARY_METHODS.items() if name != "trajectory"}


def picture_of(image):
    return decode(encoded(image, quality=75)).frames[0]


def test_every_method_that_a_list_can_use_is_estimated_except_the_slow_one():
    assert {name: (method.orientations, method.width) for name, method in ESTIMATED.items()} == LAYOUT
    assert SLACK_BITS.keys() == LAYOUT.keys()


@pytest.mark.parametrize("size", [(480, 360), (100, 170), (1100, 700)])
def test_estimates_are_near_the_hashes_in_every_orientation(size):
    estimates = estimate_hashes(picture := picture_of(photo(1, size)))
    for name, method in ESTIMATED.items():
        wrong = np.bitwise_count(codes_in([estimates], name)[0] ^ method.query(picture).codes).sum(axis=1)
        assert wrong.max() < method.bits / 6, name


def test_a_listed_hash_leads_to_the_pages_that_showed_its_picture(backends):
    shown = {"copy": photo(1).resize((400, 300)), "turned": photo(1).transpose(Image.Transpose.ROTATE_90)}
    for page, image in (shown | {f"other {seed}": photo(seed) for seed in range(2, 6)}).items():
        trace = Trace(b"", [], hash_estimates=estimate_hashes(picture_of(image)))
        sha256 = hashlib.sha256(page.encode()).hexdigest()
        History(backends).remember([HistoryItem(sha256, None, page, "a.jpg", 100.0, traces=[trace])])
    History(backends).compact()
    work = picture_of(photo(1))
    for name, method in ESTIMATED.items():
        HashLists(backends).add(name, {name: method.hash(work).hex()})
    leads = list(look_back(backends, list(ESTIMATED)))
    assert {lead.work_id for lead in leads if lead.page_url == "copy"} == ESTIMATED.keys()
    turned = {lead.work_id for lead in leads if lead.page_url == "turned"}
    assert turned == {"haar-rotation", *(name for name, method in ESTIMATED.items() if method.external)}
    assert {lead.page_url for lead in leads} == shown.keys()
