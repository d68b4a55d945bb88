import itertools

import pytest

from backends.clock import DAY
from backends.redis_store.keys import key
from backends.web.client import FetchFailed
from backends.web.rate_limits import HostRateLimiter, HostSlot
from backends.web.retries import MAX_DELAY_SECONDS, TemporaryFailure, back_off_delay, plan_retry

URL = "https://example.org/"
OUTAGE = key("host:example.org", "outage")


def http(code, seconds=0):
    return TemporaryFailure("rate_limited" if code == 429 else "http_error", f"HTTP {code}", seconds)


@pytest.fixture
def hosts(backends):
    return HostRateLimiter(backends)


def answer(hosts):
    hosts.release(hosts.acquire(URL, 0), answered=True)


def seconds_tried(hosts, failure, window=None, is_cursor=False):
    retries = (plan_retry(hosts, URL, failure, number, window, is_cursor) for number in itertools.count())
    return sum(retry.seconds for retry in itertools.takewhile(bool, retries))


def test_delays_grow_up_to_a_limit():
    delays = list(itertools.takewhile(bool, (back_off_delay(number, DAY) for number in itertools.count())))
    assert delays == sorted(delays) and delays[:5] == [1, 2, 4, 8, 15] and delays[-1] == MAX_DELAY_SECONDS


@pytest.mark.parametrize(
    ("failure", "has_answered", "at_least", "under"),
    [
        *((http(code), True, 900, 1200) for code in (408, 429, 502, 503, 504, 522)),
        (http(500), True, 90, 120),
        (http(500), False, 900, 1200),
        (FetchFailed("connection_failed", ""), False, 900, 1200),
        (FetchFailed("robots_unreachable", ""), False, 900, 1200),
        (FetchFailed("unknown_host", ""), True, 900, 1200),
        (FetchFailed("unknown_host", ""), False, 3, 4),
        (FetchFailed("timed_out", ""), True, 3, 4),
        (FetchFailed("http_error", "HTTP 403"), True, 0, 1),
    ],
)
def test_how_long_one_url_is_tried(hosts, failure, has_answered, at_least, under):
    if has_answered:
        answer(hosts)
    assert at_least <= seconds_tried(hosts, failure) < under


def test_a_cursor_is_tried_for_a_day_and_a_crawl_may_choose(hosts):
    assert seconds_tried(hosts, http(503), is_cursor=True) >= DAY
    assert 7200 <= seconds_tried(hosts, http(503), 7200) < 9000


def test_one_broken_url_does_not_pause_its_host_and_several_do_until_it_answers(backends, hosts):
    assert [plan_retry(hosts, URL, http(503), number, None).host_seconds for number in range(5)] == [0] * 5
    in_flight, pauses = hosts.acquire(URL, 0), []
    for number in range(7):
        backends.redis.hdel(OUTAGE, "paused_until")
        pauses.append(plan_retry(hosts, f"{URL}{number}", http(503), 0, None).host_seconds)
    assert pauses == [0, 1, 2, 4, 8, 15, 15]
    assert (
        not isinstance(HostRateLimiter(backends).acquire(URL, 0), HostSlot) and hosts.outage(URL).reason == "HTTP 503"
    )
    hosts.release(in_flight, answered=True)
    assert isinstance(hosts.acquire(URL, 0), HostSlot) and hosts.outage(URL) is None


def test_after_its_window_a_dead_host_holds_up_no_more_urls(backends, hosts):
    for number in range(3):
        plan_retry(hosts, f"{URL}{number}", http(503), 0, None)
    backends.redis.hincrbyfloat(OUTAGE, "since", -1000)
    assert plan_retry(hosts, URL, http(503), 0, None).host_seconds == 0 and seconds_tried(hosts, http(503)) == 3


def test_a_wait_that_the_host_asked_for_outlives_a_fresh_start(hosts):
    assert plan_retry(hosts, URL, http(503, 800), 0, None).host_seconds == 800
    hosts.forget_outage("example.org")
    assert hosts.acquire(URL, 0) > 700
