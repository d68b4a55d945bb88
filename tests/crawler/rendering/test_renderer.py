import asyncio
import io
import socket
import sys
import threading
from ipaddress import ip_network

import psutil
import pytest
from PIL import Image

from backends.errors import Unavailable
from backends.web.address_guard import AddressGuard
from backends.web.captures import Capture
from backends.web.client import FetchFailed
from crawler.rendering import Renderer
from crawler.rendering.chromium import find_chromium, require_renderer
from tests.support.pictures import jpeg
from tests.support.web import Reply

pytestmark = pytest.mark.skipif(not find_chromium(), reason="Chromium is not installed")

NAMES = {"site.test": "127.0.0.2", "inner.test": "127.0.0.1", "127.0.0.1": "127.0.0.1", "127.0.0.2": "127.0.0.2"}


def resolver(host, port):
    if host not in NAMES:
        raise socket.gaierror(socket.EAI_NONAME, host)
    return [NAMES[host]]


# 127.0.0.1 is the refused address, because it is the one that a browser is most inclined to reach directly.
GUARD = AddressGuard([ip_network("127.0.0.2/32")], resolver)


# A blocking request, so that no test depends on how quickly the browser gets round to one.
GET = """<script>function get(url) {
    const request = new XMLHttpRequest(); request.open("GET", url, false); request.send(); return request.response;
}</script>"""


def page_at(site, html, headers=()):
    html = f"<!DOCTYPE html>{GET}{html}"
    return Capture(site.url("/"), html.encode(), headers=[("Content-Type", "text/html; charset=utf-8"), *headers])


def paths(sightings, kind="picture"):
    return sorted(sighting.url.split("/", 3)[3] for sighting in sightings if sighting.kind == kind)


@pytest.fixture(scope="module")
def render():
    with asyncio.Runner() as runner:
        renderer = Renderer(GUARD, "Copyhound/test", seconds=480)
        yield lambda *arguments: runner.run(renderer.render(*arguments))
        runner.run(renderer.close())


@pytest.fixture
def site(web):
    site = web("127.0.0.2")
    picture = jpeg(1, (64, 48))
    site["*"] = Reply(picture, headers={"Content-Type": "image/jpeg"})
    return site


def test_harvests_what_scripts_and_scrolling_load(render, site):
    site["/more.json"] = '"/appended.jpg"'
    site["/stream.m3u8"] = Reply("#EXTM3U", headers={"Content-Type": "application/vnd.apple.mpegurl"})
    html = """<title>Gallery</title><body style="background: rgb(200, 0, 0)"><div id=host></div>
        <img srcset="/small.jpg 1x, /large.jpg 2x"><div style="height: 2500px"></div><p id=end>End</p>
        <script>
        host.attachShadow({mode: "closed"}).innerHTML = '<img src="/shadow.jpg"><video src="/clip.mp4"></video>';
        get("/canvas"); get("/stream.m3u8");
        new IntersectionObserver(([entry]) => {
            if (!entry.isIntersecting || end.dataset.done) return;
            end.dataset.done = "yes";
            const url = JSON.parse(get("/more.json"));
            end.insertAdjacentHTML("afterend", `<figure><img src="${url}"><figcaption>Dunes</figcaption></figure>`);
        }).observe(end);
        </script>"""

    rendered = render(page_at(site, html, [("Set-Cookie", "a=1"), ("Set-Cookie", "b=2")]))

    found = rendered.harvest()
    assert paths(found.sightings) == ["appended.jpg", "canvas", "large.jpg", "shadow.jpg"]
    assert paths(found.sightings, "video") == ["clip.mp4", "stream.m3u8"]
    assert [sighting.caption for sighting in found.sightings if sighting.caption] == ["Dunes"]
    assert found.title == "Gallery"
    assert not site.asked("/") and not site.asked("/clip.mp4")
    assert {request.headers["User-Agent"] for request in site.requests} == {"Copyhound/test"}
    assert site.asked("/more.json")[0].headers["Cookie"] == "a=1; b=2"
    screenshot = Image.open(io.BytesIO(rendered.screenshot))
    assert screenshot.width == 1280 and screenshot.height > 2500
    assert screenshot.getpixel((1000, 1000)) == pytest.approx((200, 0, 0), abs=8)


def test_no_kind_of_connection_gets_past_the_guard(render, site, web):
    inner = web("127.0.0.1")
    inner["*"] = "private"
    site["/redirect"] = Reply(status=302, headers={"Location": inner.url("/redirected")})
    site["/worker.js"] = f"fetch('{inner.url('/worker')}', {{mode: 'no-cors'}}).finally(() => postMessage(1))"
    all_tried = threading.Event()
    site["/hold"] = lambda request: str(all_tried.wait(180))
    site["/all-tried"] = lambda request: str(all_tried.set())
    with socket.socket(type=socket.SOCK_DGRAM) as stun:
        stun.bind(("127.0.0.1", 0))
        stun.setblocking(False)
        html = f"""<img src="{inner.url("/img")}"><iframe src="{inner.url("/frame")}"></iframe>
            <link rel=prefetch href="{inner.url("/prefetch")}"><img src="http://site.test:{site.port}/named.jpg">
            <img src="/hold"><script>
            const peer = new RTCPeerConnection({{iceServers: [{{urls: "stun:127.0.0.1:{stun.getsockname()[1]}"}}]}});
            peer.createDataChannel("x");
            navigator.sendBeacon("{inner.url("/beacon")}");
            Promise.allSettled([
                ...["/redirect", "{inner.url("/fetch")}", "http://inner.test:{inner.port}/named"].map(
                    url => fetch(url, {{mode: "no-cors"}})),
                new Promise(done => new WebSocket("ws://127.0.0.1:{inner.port}/socket").onclose = done),
                new Promise(done => new Worker("/worker.js").onmessage = done),
                new Promise(done => {{
                    peer.onicecandidate = event => event.candidate ? document.title = "candidate" : done();
                    peer.setLocalDescription();
                    setTimeout(done, 10000);  // With no network but loopback, gathering may never end.
                }}),
            ]).then(() => {{ document.title += "tried"; fetch("/all-tried"); }});
            </script>"""

        rendered = render(page_at(site, html))

        with pytest.raises(BlockingIOError):
            stun.recv(100)
    assert rendered.harvest().title == "tried"
    assert inner.requests == []
    assert rendered.refused_hosts == {"127.0.0.1", "inner.test"}
    assert site.asked("/named.jpg") and site.asked("/redirect") and site.asked("/worker.js")


def test_stays_on_its_page_and_obeys_the_veto(render, site):
    site["/other"] = '<img src="/theirs.jpg">'
    html = """<img src="/forbidden.jpg"><img src="/ours.jpg">
        <script>alert("Hello"); onload = () => { location.href = "/other"; get("/ours.jpg"); }</script>"""

    found = render(page_at(site, html), lambda url: "forbidden" not in url).harvest()

    assert paths(found.sightings) == ["forbidden.jpg", "ours.jpg"]
    assert found.links == [site.url("/other")]
    assert site.asked("/ours.jpg") and not site.asked("/forbidden.jpg") and not site.asked("/other")


def test_a_page_that_hangs_times_out(site):
    async def scenario():
        async with Renderer(GUARD, "Copyhound/test", seconds=1) as renderer:
            await renderer.render(page_at(site, "<script>for (;;);</script>"))

    with pytest.raises(FetchFailed) as failure:
        asyncio.run(scenario())
    assert failure.value.status == "timed_out"


def test_a_browser_that_dies_is_started_again(site):
    async def scenario():
        async with Renderer(GUARD, "Copyhound/test", seconds=480) as renderer:
            earlier = set(psutil.Process().children())
            killed = []

            def kill_the_browser(url):
                if not killed:
                    (driver,) = set(psutil.Process().children()) - earlier
                    killed.extend(driver.children())
                    killed[0].kill()
                return True

            page = page_at(site, '<img src="/a.jpg">')
            with pytest.raises(Unavailable, match="Chromium failed"):
                await renderer.render(page, kill_the_browser)
            return await renderer.render(page)

    assert paths(asyncio.run(scenario()).loaded) == ["a.jpg"]


def test_a_missing_browser_is_explained(monkeypatch, tmp_path):
    with pytest.raises(Unavailable, match="COPYHOUND_CHROMIUM is"):
        require_renderer(str(tmp_path / "absent"))
    monkeypatch.setattr("shutil.which", lambda name: None)
    with pytest.raises(Unavailable, match="Install it"):
        require_renderer()
    monkeypatch.setitem(sys.modules, "playwright", None)
    with pytest.raises(Unavailable, match=r"\./run install render"):
        require_renderer()
