import pytest
from hypothesis import given
from hypothesis import strategies as st

from backends.jobs.media_statuses import MEDIA_STATUSES
from backends.jobs.sightings import PageVisit
from backends.web.captures import Capture
from workers.takedowns.removals import is_gone


def visit(status=200, screenshot=None):
    return PageVisit("crawl", "page", [], Capture("page", b"", status), screenshot=screenshot, complete=True)


@given(st.sampled_from(sorted(MEDIA_STATUSES)), st.sampled_from(["markup", "browser", "elsewhere"]))
def test_a_copy_whose_url_gave_no_answer_is_never_gone(status, found_in):
    answered = status in ("matched", "no_match", "featureless", "not_found")
    assert is_gone("copy", found_in, visit(), {"copy": status}) == answered


@pytest.mark.parametrize(
    ("found_in", "looked", "others", "expected"),
    [
        ("markup", visit(), {"other": "no_match", "pixel": "robots_forbidden"}, True),
        ("markup", visit(), {"maybe the copy, moved": "timed_out"}, False),
        ("browser", visit(), {}, False),
        ("browser", visit(screenshot=b"png"), {}, True),
        ("elsewhere", visit(), {}, False),
        ("elsewhere", visit(410), {}, True),
    ],
)
def test_a_copy_missing_from_the_page_is_gone_only_if_this_visit_could_have_seen_it(found_in, looked, others, expected):
    assert is_gone("copy", found_in, looked, others) == expected
