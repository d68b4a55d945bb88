"""The part of a work that its owner marks."""

import pytest
from PIL import ImageOps

from backends.errors import InputRefused
from copyhound.operations.checking import Checker
from copyhound.operations.own_parts import mark_own_part
from copyhound.operations.searching import FallbackSearch
from copyhound.operations.works import Registrar, rebuild_signature
from matcher.catalog import Catalog
from rights.accounts.owners import Owners
from rights.catalog.works import Works
from tests.support.commands import invoke
from tests.support.pictures import encoded, photo
from tests.support.twins import part

SCENE = photo(5, (900, 600))
BACKDROP, SUBJECT = part(SCENE, 0, 0, 0.5, 1), part(SCENE, 0.5, 0, 1, 1)


@pytest.fixture
def registrar(backends):
    return Registrar(backends, Owners(backends).add("Studio"))


def found(backends):
    checker = Checker(backends, FallbackSearch(backends), None)
    checks = (checker.check(encoded(image), "a.jpg").public() for image in (BACKDROP, SUBJECT))
    return [bool(check["matches"] or check["possible"]) for check in checks]


def test_the_mark_holds_for_every_version_and_outlives_a_lost_signature(backends, registrar):
    work = registrar.add(encoded(SCENE), "a.jpg").work
    crop = registrar.add(encoded(ImageOps.grayscale(part(SCENE, 0, 0, 0.8, 1))), "a-bw.jpg").version
    assert (crop.work_id, found(backends)) == (work.id, [True, True])

    [marked] = invoke(backends.settings, "works", "mark", work.id, 0.55, 0, 1, 1, "--json").lines
    assert (marked["own_part"], marked["skipped"]) == ([0.55, 0, 1, 1], [])
    assert Works(backends).file(crop.id).own_part == pytest.approx((0.55 / 0.8, 0, 1, 1), abs=0.01)
    assert found(backends) == [False, True]

    rebuild_signature(backends, Works(backends).file(crop.id))
    Catalog(backends).remove(work.id)
    registrar.add(encoded(SCENE), "a.jpg")
    assert found(backends) == [False, True]

    mark_own_part(backends, crop.id, (0, 0, 1, 1))
    assert [file.own_part for file in Works(backends).files(work.id)] == [None, None]
    assert found(backends) == [True, True]


@pytest.mark.parametrize("way", ["grouped", "in a batch", "replacing"])
def test_a_version_that_is_added_later_inherits_the_mark(backends, registrar, tmp_path, way):
    work = registrar.add(encoded(SCENE), "a.jpg", external_id="7" * (way == "replacing")).work
    mark_own_part(backends, work.id, (0.55, 0, 1, 1))
    (path := tmp_path / "a-bw.jpg").write_bytes(encoded(ImageOps.grayscale(part(SCENE, 0, 0, 0.8, 1))))
    if way == "in a batch":
        (added,) = registrar.add_files([path])
    else:
        added = registrar.add(path, path.name, external_id=work.external_id)
    assert added.version.own_part == pytest.approx((0.55 / 0.8, 0, 1, 1), abs=0.01)
    assert found(backends) == [False, True]


def test_a_version_without_the_part_is_named_and_a_useless_part_is_refused(backends, registrar):
    work = registrar.add(encoded(SCENE), "a.jpg").work
    crop = registrar.add(encoded(BACKDROP), "a-crop.jpg").version
    with pytest.raises(InputRefused, match="tenth"):
        mark_own_part(backends, work.id, (0.5, 0.5, 0.52, 1))
    assert Works(backends).file(work.id).own_part is None
    assert mark_own_part(backends, work.id, (0.6, 0, 1, 1)).public()["skipped"] == [crop.id]
