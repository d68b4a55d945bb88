import pytest

from backends.jobs.media_statuses import FailureCause, HostWait
from crawler.control.summaries import Tally, summarize


def summary(pages, media=None, causes=(), waiting=()):
    return summarize(Tally(pages, list(causes), list(waiting)), Tally(media or {}, [], []))


def test_failures_are_counted_by_cause_also_where_no_cause_was_kept():
    pages = {"fetched": 1, "http_error": 12, "timed_out": 1, "off_site": 50, "redirected": 3, "page_limit": 7}
    found = summary(
        pages, {"matched": 1, "too_large": 1}, [FailureCause("http_error", "HTTP 403", 10, "/a", "HTTP 403")]
    )
    assert found["warnings"] == [
        "13 of 14 pages could not be read: HTTP 403 (10); the host answered with an error (2); "
        "it took longer than COPYHOUND_FETCH_SECONDS (1).",
        "1 of 2 pictures could not be read: past the limit of bytes, pixels, frames or length (1).",
        "7 pages went unread because the crawl's page limit was reached.",
    ]
    assert found["retryable"] == 13


def test_a_clean_crawl_has_no_warning():
    assert summary({"fetched": 2, "listing": 1, "off_site": 1}, {"no_match": 1, "featureless": 1})["warnings"] == []


def test_entries_that_a_source_skipped_are_told():
    skipped = FailureCause("listing", "", 1, "list.txt", "Skipped 3 (no_url).")
    assert summary({"listing": 2, "fetched": 1}, causes=[skipped])["warnings"] == [
        "1 page could be read only in part: Skipped 3 (no_url) (1)."
    ]


def test_what_waits_is_told_by_host():
    [warning] = summary({"queued": 5}, waiting=[HostWait("a.example", 5, "HTTP 503", 60)])["warnings"]
    assert warning == "5 pages are still waiting for a.example (HTTP 503). The next try is at 1970-01-01T00:01:00Z."


@pytest.mark.parametrize(
    ("pages", "media", "is_nothing"),
    [
        ({"listing": 1, "http_error": 2}, {}, True),
        ({"listing": 1, "robots_forbidden": 2}, {}, True),
        ({"listing": 1, "listed": 2}, {"http_error": 2}, True),
        ({"redirected": 1, "off_site": 1}, {}, True),
        ({"listing": 1}, {}, False),
        ({"listing": 1, "http_error": 2}, {"no_match": 1}, False),
        ({"fetched": 1, "http_error": 10}, {"http_error": 1}, False),
    ],
)
def test_whether_nothing_was_read(pages, media, is_nothing):
    assert summary(pages, media)["nothing_read"] == is_nothing
