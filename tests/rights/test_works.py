import pytest

from backends.errors import NotFound
from benchmarks.seeding import seed
from rights.accounts.owners import Owners
from rights.catalog.works import Works
from rights.storage.paging import iterate_pages
from tests.support.findings import add_work

pytestmark = pytest.mark.both_databases


@pytest.fixture
def owner(backends):
    return Owners(backends).add("Studio")


def test_putting_a_work_again_replaces_it(backends, owner):
    works, work = Works(backends), add_work(backends, owner)
    renamed = work.model_copy(update={"title": "Dawn", "registered_at": 5})
    works.put(renamed)
    assert (list(works.all()), works.count(), works.page(text="harbour").items) == ([renamed], 1, [])


def test_search_ignores_case_form_and_word_order(backends, owner):
    work = add_work(backends, owner, "Straße im Nebel", collection="Cafés", file_name="IMG_[1]\udcff.jpg")
    add_work(backends, owner, "Nebel")
    for text in ("nebel STRASSE", "CAFE\u0301", "img_[1]"):
        assert Works(backends).page(owner.id, text=text).items == [work]
    assert Works(backends).page(owner.id, text="wrk_").items == []


def test_pages_and_searches_span_owners_and_long_lists(backends, owner):
    works, other = Works(backends), Owners(backends).add("Other")
    everything = seed(backends, owner, 2600, 0) + seed(backends, other, 10, 0)
    everything.sort(key=lambda work: (round(work.registered_at * 1000), work.id), reverse=True)
    assert list(works.all()) == everything
    assert (works.count(), works.count(other.id)) == (2610, 10)
    for text in ("storm dawn", everything[-1].title):
        expected = [work for work in everything if all(word in work.title.lower() for word in text.lower().split())]
        assert list(iterate_pages(lambda cursor, text=text: works.page(None, cursor, 7, text))) == expected


def test_another_owners_work_is_not_found(backends, owner):
    works, work, other = Works(backends), add_work(backends, owner), Owners(backends).add("Other")
    assert add_work(backends, other).id != work.id
    for method in (works.get, works.remove):
        with pytest.raises(NotFound):
            method(work.id, other.id)
    assert works.get_many([work.id, "wrk_nothing", work.id]) == {work.id: work}
    works.remove(work.id, owner.id)
    assert not backends.blobs.exists(work.original_blob)
    assert list(works.all(owner.id)) == []


def test_any_name_of_any_version_leads_to_the_work(backends, owner):
    works = Works(backends)
    work = add_work(backends, owner, "Dawn", file_name="IMG_1.tif", path="2024/Oslo", external_id="A-1")
    version = add_work(backends, owner, "Dawn, grey", file_name="IMG_1-bw.jpg", external_id="A-2", version_of=work.id)
    other = add_work(backends, owner, "Dusk", file_name="IMG_1.jpg", path="2025/Rome")
    assert works.works_of([version.id, other.id, "wrk_nothing"]) == {version.id: work, other.id: other}
    assert works.files(version.id) == works.files(work.id) == [work, version]
    for name in (work.id, version.id, "A-1", "A-2", "dawn, GREY", "img_1.tif", "IMG_1-bw", r"D:\2024\Oslo\IMG_1.jpg"):
        assert works.named(owner.id, name) == [work]
    assert {each.id for each in works.named(owner.id, "IMG_1")} == {work.id, other.id}
    assert works.named(owner.id, "Paris/IMG_1.jpg") == works.named(Owners(backends).add("Other").id, "A-1") == []
    assert works.near_twins([work.id]) == {work.id: set()}
