"""“Not my picture”, with a real store."""

import pytest

from backends.errors import InputRefused, NotFound
from copyhound.operations.orphans import find_orphans
from copyhound.operations.rejecting import reject_picture, undo_rejection
from copyhound.operations.works import remove_work
from matcher.decoding import decode
from rights.catalog.rejections import Rejections
from rights.catalog.versions import Versions
from rights.catalog.works import Works
from tests.support.findings import Studio, add_work, small_jpeg
from tests.support.pictures import encoded, photo
from tests.support.twins import burst_frame, part, scaled, tripod_frame
from tests.workers.test_recording import batch_of, record
from workers.stages.rejected_pictures import RejectedPictures


@pytest.fixture
def studio(backends):
    return Studio(backends)


def reject(studio, finding, **options):
    return reject_picture(studio.backends, finding.id, "Ann", **options).rejection


@pytest.mark.parametrize("frame", [burst_frame, tripod_frame])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_files_like_the_rejected_one_are_covered_and_copies_of_the_work_are_not(backends, studio, frame, seed):
    work, other = (frame(photo(seed, (900, 675)), number) for number in (0, 2))
    backends.blobs.put(studio.work.preview_blob, encoded(work))
    rejections = [reject(studio, studio.see(copy_preview=encoded(other)))]

    def is_covered(image):
        picture = decode(encoded(image, quality=70)).frames[0]
        return bool(RejectedPictures(backends).among(rejections, studio.work, "other bytes", picture))

    for edit in (lambda image: image, lambda image: scaled(image, 0.5), lambda image: image.convert("L")):
        assert (is_covered(edit(other)), is_covered(edit(work))) == (True, False)
    assert not is_covered(part(other, 0, 0, 0.6, 0.6))


def test_what_a_person_decided_about_another_finding_stands(studio):
    first, pursued, reopened = (studio.see(f"https://{name}.example/") for name in "abc")
    studio.findings.review(pursued.id, "notice_sent")
    reject(studio, first)
    assert [studio.findings.get(each.id).state for each in (first, pursued, reopened)] == [
        "dismissed",
        "notice_sent",
        "dismissed",
    ]
    studio.clock.now += 60
    studio.findings.review(reopened.id, "new")
    seen_again = record(studio, batch_of("<p>Words", url=reopened.page_url))
    assert (seen_again.state, seen_again.is_rejected, seen_again.crawl_id) == ("new", False, "crawl")


def test_a_finding_that_a_worker_stored_at_the_same_moment_is_settled_at_the_next_visit(studio):
    reject(studio, studio.see())
    late = studio.see("https://late.example/")
    assert record(studio, batch_of("<p>Words", url=late.page_url)).state == "dismissed"


def test_it_holds_for_one_work_and_follows_a_merge(backends, studio):
    other = add_work(backends, studio.owner, "Other")
    rejection = reject(studio, studio.see())
    assert record(studio, batch_of("<p>Words"), works=[other]).work_id == other.id
    Versions(backends).merge([other.id, studio.work.id])
    assert Rejections(backends).of_work(other.id) == [rejection]


def test_a_second_click_changes_nothing_and_a_stale_page_rejects_nothing(backends, studio):
    finding = studio.see()
    with pytest.raises(InputRefused, match="no longer shows"):
        reject(studio, finding, sha256="0" * 64)
    rejection, after = reject(studio, finding), studio.findings.get(finding.id)
    assert (reject(studio, finding), studio.findings.get(finding.id)) == (rejection, after)
    assert (finding.verdict, after.verdict) == ("infringing", "needs_review")
    assert undo_rejection(backends, rejection.id, "Ann").findings[0].verdict == "infringing"
    with pytest.raises(NotFound):
        undo_rejection(backends, rejection.id, "Ann")
    assert studio.findings.get(finding.id).copies == finding.copies


def test_its_preview_goes_with_the_work(backends, studio):
    rejection = reject(studio, studio.see())
    assert backends.blobs.get(rejection.preview_blob) == small_jpeg()
    assert not find_orphans(backends).in_words()
    remove_work(backends, studio.work.id)
    assert not list(backends.blobs.names(studio.work.folder))
    assert not Works(backends).count()
