import pytest
from hypothesis import given
from hypothesis import strategies as st

from backends.clock import DAY
from backends.redis_store.keys import key
from backends.startup import connect
from backends.web.rate_limits import HostRateLimiter, HostSlot, host_of, retry_after
from tests.support.waiting import eventually

URL = "https://example.org/a.jpg"


def test_a_delay_holds_every_process_back_from_that_host_alone(backends):
    HostRateLimiter(backends).release(HostRateLimiter(backends).acquire(URL, 3600))
    assert 3000 < HostRateLimiter(backends).acquire("http://EXAMPLE.org:80/page", 0) <= 3600
    assert isinstance(HostRateLimiter(backends).acquire("https://example.net/", 0), HostSlot)


def test_requests_in_flight_are_limited(settings):
    with connect(settings.model_copy(update={"host_concurrency": 2, "lease_seconds": 3600})) as backends:
        hosts = HostRateLimiter(backends)
        first, second, third = (hosts.acquire(URL, 0) for _ in range(3))
        assert isinstance(second, HostSlot) and isinstance(third, float)
        hosts.release(first)
        assert isinstance(hosts.acquire(URL, 0), HostSlot)


def test_closing_frees_the_slots_in_use_and_takes_no_more(settings):
    with connect(settings.model_copy(update={"host_concurrency": 1, "lease_seconds": 3600})) as backends:
        stopping, other = HostRateLimiter(backends), HostRateLimiter(backends)
        in_use = stopping.acquire(URL, 0)
        assert isinstance(in_use, HostSlot) and isinstance(other.acquire(URL, 0), float)
        stopping.close()
        assert isinstance(stopping.acquire(URL, 0), float)
        assert isinstance(other.acquire(URL, 0), HostSlot)


def test_a_slot_that_is_never_released_lapses(settings):
    with connect(settings.model_copy(update={"host_concurrency": 1, "lease_seconds": 1})) as backends:
        assert isinstance(HostRateLimiter(backends).acquire(URL, 0), HostSlot)
        assert eventually(lambda: isinstance(HostRateLimiter(backends).acquire(URL, 0), HostSlot))


def test_a_slot_that_is_still_in_use_is_renewed(settings):
    with connect(settings.model_copy(update={"lease_seconds": 1})) as backends:
        slot = HostRateLimiter(backends).acquire(URL, 0)

        def was_renewed():
            """It sets the slot's end back each time, which also restores a slot that lapsed on a stalled machine."""
            with backends.redis.pipeline(transaction=False) as pipeline:
                turns = key("host:example.org", "turns")
                return pipeline.zscore(turns, slot.token).zadd(turns, {slot.token: 0}).execute()[0]

        was_renewed()
        assert eventually(was_renewed)


def test_backing_off_is_never_shortened(backends):
    hosts = HostRateLimiter(backends)
    for seconds in (3600, 1, 0):
        hosts.back_off(URL, seconds)
    assert hosts.acquire(URL, 0) > 3000


@pytest.mark.parametrize(
    ("header", "seconds"),
    [
        ("120", 120),
        (" 1.5 ", 1.5),
        ("9" * 400, DAY),
        ("Thu, 01 Jan 1970 00:17:40 GMT", 60),
        ("Thu Jan  1 00:17:40 1970", 60),
        ("Thu, 01 Jan 1970 00:00:00 GMT", 0),
        *((bad, None) for bad in (None, "", "soon", "-5", "nan", "²")),
    ],
)
def test_retry_after(header, seconds):
    assert retry_after(header, now=1000) == seconds


@given(st.text())
def test_any_text_is_safe_as_a_header_or_a_url(text):
    assert 0 <= (retry_after(text) or 0) <= DAY
    assert "/" not in host_of(f"http://{text}")
