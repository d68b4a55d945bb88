"""A rendered page's own requests keep to their hosts' pace."""

import asyncio
import itertools
import time

import pytest

from backends.web.captures import Capture
from backends.web.rate_limits import HostRateLimiter, HostSlot
from crawler.rendering import Renderer
from crawler.rendering.chromium import find_chromium
from crawler.rendering.pacing import MAX_WAIT_SECONDS, PageRateLimiter
from tests.support.web import Reply

pytestmark = pytest.mark.skipif(not find_chromium(), reason="Chromium is not installed")


class RecordingHosts(HostRateLimiter):
    """The server sees a request some time after its turn, so the pace is measured where turns are given."""

    def __init__(self, backends):
        super().__init__(backends)
        self.given = []

    def acquire(self, url, delay):
        asked_at = time.monotonic()
        if isinstance(turn := super().acquire(url, delay), HostSlot):
            self.given.append((url, asked_at, time.monotonic()))
        return turn


def render(backends, site, html, pacer, allows=None):
    async def scenario():
        async with Renderer(backends.guard, "Copyhound/test", seconds=240) as renderer:
            page = Capture(site.url(), html.encode(), headers=[("Content-Type", "text/html")])
            return await renderer.render(page, allows, pacer)

    return asyncio.run(scenario())


def test_every_request_and_redirect_waits_for_its_host(backends, web):
    site, cdn, hosts = web(), web(), RecordingHosts(backends)
    site["/app.js"] = "fetch('/data').then(r => r.text()).then(url => document.body.appendChild(new Image()).src = url)"
    site["/data"], site["/frame"] = "/late.jpg", "<img src=/framed.jpg>"
    site["/moved.jpg"] = Reply(status=302, headers={"Location": cdn.url("/target.jpg")})
    site["/sly.jpg"] = Reply(status=302, headers={"Location": cdn.url("/forbidden.jpg")})
    html = "<img src=/moved.jpg><img src=/sly.jpg><iframe src=/frame></iframe><script src=/app.js></script>"

    rendered = render(backends, site, html, PageRateLimiter(hosts, lambda url: 0.3), lambda url: "forbidden" not in url)

    assert site.url("/late.jpg") in [sighting.url for sighting in rendered.loaded] and not rendered.faults
    assert [request.path for request in cdn.requests] == ["/target.jpg"]
    sent = [each.url(request.target) for each in (site, cdn) for request in each.requests]
    assert sorted(sent) == sorted(url for url, *_ in hosts.given) and len(sent) >= 8
    turns = [times for url, *times in hosts.given if url.startswith(site.url())]
    assert all(later[1] - earlier[0] >= 0.29 for earlier, later in itertools.pairwise(turns))


def test_content_that_did_not_come_is_a_fault_and_a_busy_host_gets_its_rest(backends, web):
    site, resting, hosts = web(), web(), HostRateLimiter(backends)
    hosts.back_off(resting.url(), 10 * MAX_WAIT_SECONDS)
    site["/app.js"] = Reply(status=503, headers={"Retry-After": 600})
    html = f"<script src={resting.url('/library.js')}></script><script src=/app.js></script>"

    faults = render(backends, site, html, PageRateLimiter(hosts, lambda url: 0)).faults

    assert sorted(fault.split(": ")[0] for fault in faults) == sorted([site.url("/app.js"), resting.url("/library.js")])
    assert not resting.requests and hosts.acquire(site.url(), 0) > 300


def test_waiting_for_a_turn_does_not_use_up_the_time_allowed(backends):
    pacer = PageRateLimiter(HostRateLimiter(backends), lambda url: 0)
    with pacer.clock_stopped():
        before = pacer.clock()
        time.sleep(0.05)
        assert pacer.clock() == pytest.approx(before, abs=0.001, rel=0)
    time.sleep(0.05)
    assert pacer.clock() >= before + 0.049
