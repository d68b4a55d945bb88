"""Responses that bend the rules. Chromium is the judge of what each one shows."""

import gzip
import zlib
from contextlib import suppress
from ipaddress import ip_network

import brotli
import pytest

from backends.web.address_guard import AddressGuard
from backends.web.client import FetchFailed, HttpClient
from backends.web.content_encodings import zstd
from crawler.rendering.chromium import find_chromium, launch_options
from tests.support.pictures import jpeg
from tests.support.raw_web import CLOSE, RawSite, chunks, head, response

PAGE = b"<p>the page</p>"
HTML, CHUNKED = b"Content-Type: text/html", b"Transfer-Encoding: chunked"
LENGTH, PACKED = b"Content-Length: %d" % len(PAGE), gzip.compress(PAGE)
FOUND = b"HTTP/1.1 302 Found"


def encoded(name, body):
    return response(body, b"Content-Encoding: " + name)


def moved(*lines):
    return response(b"", *lines, status=FOUND)


SHOWN = {
    "interim": head(status=b"HTTP/1.1 100 Continue") + head(b"Link: </a>", status=b"HTTP/1.1 103") + response(PAGE),
    "interim-with-length": head(b"Content-Length: 5", status=b"HTTP/1.1 102 Processing") + response(PAGE),
    "no-reason": response(PAGE, status=b"HTTP/1.1 200"),
    "no-code": response(PAGE, status=b"HTTP/1.1 OK"),
    "no-version": response(PAGE, status=b"HTTP 200 OK"),
    "lower-case": response(PAGE, status=b"http/1.1  200 ok"),
    "version-2": response(PAGE, status=b"HTTP/2 200"),
    "leading-newlines": b"\r\n\r\n" + response(PAGE),
    "leading-bom": b"\xef\xbb\xbf" + response(PAGE),
    "bare-lf": response(PAGE).replace(b"\r\n", b"\n"),
    "doubled-cr": b"HTTP/1.1 200 OK\r\r\n" + HTML + b"\r\r\n" + LENGTH + b"\r\n\r\n" + PAGE,
    "no-colon": response(PAGE, b"just words"),
    "no-name": response(PAGE, b": value"),
    "non-ascii-header": response(PAGE, "Größe: \x85ü".encode()),
    "many-headers": response(PAGE, *(b"X-%d: a" % number for number in range(3000))),
    "long-header": response(PAGE, b"X-Long: " + b"a" * 200_000),
    "second-type": head(b"Content-Type: image/png", HTML, LENGTH) + PAGE,
    "same-length-twice": response(PAGE, LENGTH),
    "length-list": head(HTML, LENGTH + b", %d" % len(PAGE)) + PAGE,
    "length-in-words": head(HTML, b"Content-Length: many") + PAGE,
    "negative-length": head(HTML, b"Content-Length: -1") + PAGE,
    "signed-length": head(HTML, b"Content-Length: +3") + PAGE,
    "length-too-long": head(HTML, b"Content-Length: 500") + PAGE,
    "surplus": response(PAGE) + b"<p>more</p>",
    "chunks-and-length": head(HTML, CHUNKED, b"Content-Length: 3") + chunks(PAGE, b""),
    "chunked-twice": head(HTML, CHUNKED, b"transfer-encoding: Chunked") + chunks(PAGE, b""),
    "chunked-in-a-list": head(HTML, b"Transfer-Encoding: identity, chunked") + chunks(PAGE, b""),
    "chunked-in-1.0": head(HTML, CHUNKED, status=b"HTTP/1.0 200 OK") + PAGE,
    "chunk-extras": head(HTML, CHUNKED) + b"00F ;a=b\r\n" + PAGE + b"\r\n0 \r\nX-Sum: 1\r\n\r\n",
    "chunk-bare-lf": head(HTML, CHUNKED) + chunks(PAGE, b"").replace(b"\r\n", b"\n"),
    "no-last-line": head(HTML, CHUNKED) + chunks(PAGE) + b"0\r\n",
    "no-last-chunk": head(HTML, CHUNKED) + chunks(PAGE),
    "x-gzip": encoded(b"X-GZIP", PACKED),
    "gzip-and-more": encoded(b"gzip", PACKED + b"<!-- cached -->"),
    "gzip-bad-checksum": encoded(b"gzip", PACKED[:-8] + bytes(8)),
    "gzip-no-footer": encoded(b"gzip", PACKED[:-8]),
    "gzip-with-name": encoded(b"gzip", PACKED[:3] + b"\x08" + PACKED[4:10] + b"a.html\0" + PACKED[10:]),
    "gzip-twice": encoded(b"gzip, gzip", gzip.compress(PACKED)),
    "gzip-with-unpacked-length": head(HTML, b"Content-Encoding: gzip", b"Content-Length: 500") + PACKED,
    "deflate": encoded(b"deflate", zlib.compress(PAGE)),
    "raw-deflate": encoded(b"deflate", zlib.compress(PAGE, wbits=-15)),
    "deflate-no-checksum": encoded(b"deflate", zlib.compress(PAGE)[:-4]),
    "br": encoded(b"br", brotli.compress(PAGE)),
    "br-and-more": encoded(b"br", brotli.compress(PAGE) + b"\r\n"),
    "zstd": encoded(b"zstd", zstd.compress(PAGE)),
    "zstd-frames": encoded(b"zstd", zstd.compress(PAGE[:5]) + zstd.compress(PAGE[5:])),
    "charset-as-encoding": encoded(b"UTF-8", PAGE),
    "encoding-none": encoded(b"none", PAGE),
}
# Chromium gives up on these, though what the server meant is plain.
ALSO_READ = {
    "plain-as-gzip": encoded(b"gzip", PAGE),
    "zlib-as-gzip": encoded(b"gzip", zlib.compress(PAGE)),
    "gzip-as-deflate": encoded(b"deflate", PACKED),
    "gzip-as-br": encoded(b"br", PACKED),
    "gzip-once-named-twice": encoded(b"gzip, gzip", PACKED),
    "gzip-members": encoded(b"gzip", gzip.compress(PAGE[:5]) + gzip.compress(PAGE[5:])),
    "nul-in-header": response(PAGE, b"X: a\0b"),
}
REFUSED = {
    "two-lengths": response(PAGE, b"Content-Length: 3"),
    "two-locations": moved(b"Location: /a", b"Location: /b"),
    "endless-headers": response(PAGE, b"X-Long: " + b"a" * 300_000),
    "not-http": PAGE,
    "not-chunked": head(HTML, CHUNKED) + PAGE,
    "damaged-gzip": encoded(b"gzip", PACKED[:10] + b"\xff" * 20),
}
# Each is asked for at /dir/NAME, and HOST stands for the server's address.
REDIRECTS = {
    "space-in-a-name": (moved(b"Server Name: web1", b"Location: /to"), "/to"),
    "space-before-colon": (moved(b"Location : /to"), "/to"),
    "folded": (moved(b"Location:", b"\t/to"), "/to"),
    "bare-cr": (moved(b"X: a\rlocation:/to"), "/to"),
    "repeated": (moved(b"Location: /to", b"Location: /to"), "/to"),
    "unfinished": (FOUND + b"\r\nLocation: /to\r\n", "/to"),
    "wrong-length": (head(b"Location: /to", b"Content-Length: 50", status=FOUND), "/to"),
    "wrong-encoding": (response(b"moved", b"Location: /to", b"Content-Encoding: br", status=FOUND), "/to"),
    **{
        f"location-{number}": (moved(b"Location: " + location), target)
        for number, (location, target) in enumerate(
            [
                (b"to", "/dir/to"),
                (b"../../../to", "/to"),
                (b"/a b?c d#e", "/a%20b?c%20d"),
                ("/né?à".encode(), "/n%C3%A9?%C3%A0"),
                (b"/n\xe9", "/n%E9"),
                (b"\\a\\b", "/a/b"),
                (b"/t\to", "/to"),
                (b"//HOST/to", "/to"),
                (b"///HOST/to", "/to"),
                (b"HTTP:\\\\HOST\\to", "/to"),
                (b"http:/to", "/to"),
                (b"http:to", "/dir/to"),
                (b"http://HOST?a=1", "/?a=1"),
                (b"http://HOST/a/../to", "/to"),
                (b"/a//b,c;d=1", "/a//b,c;d=1"),
                (b"/to?a[]=1&b=x|y", "/to?a[]=1&b=x|y"),
                (b"/100%?a=%2F&b=5%", "/100%?a=%2F&b=5%"),
            ]
        )
    },
}
REFRESHES = {b"0;url=/to": "/to", b"0; URL = '/to'": "/to", b'0,url="to"': "/dir/to", b"0.0 /to": "/to"}


@pytest.fixture(scope="module")
def site():
    with RawSite() as site:
        answers = SHOWN | ALSO_READ | REFUSED | {name: answer for name, (answer, _) in REDIRECTS.items()}
        answers |= {f"refresh-{n}": response(b"", b"Refresh: " + value) for n, value in enumerate(REFRESHES)}
        host = site.url("").removeprefix("http://").encode()
        site.answers = {f"/dir/{name}": [answer.replace(b"HOST", host), CLOSE] for name, answer in answers.items()}
        yield site


@pytest.fixture
def client():
    return HttpClient(AddressGuard([ip_network("127.0.0.1/32")]), "Tester/1", 120)


@pytest.mark.parametrize("name", SHOWN | ALSO_READ)
def test_the_page_is_read(client, site, name):
    capture = client.request(site.url(f"/dir/{name}"))
    assert (capture.status, capture.body, capture.media_type) == (200, PAGE, "text/html")
    assert capture.is_cut_short == (name in ("length-too-long", "no-last-chunk"))


@pytest.mark.parametrize("name", REFUSED)
def test_an_answer_with_no_sure_meaning_is_a_failure(client, site, name):
    with pytest.raises(FetchFailed) as raised:
        client.request(site.url(f"/dir/{name}"))
    assert raised.value.status == "connection_failed"


@pytest.mark.parametrize("name", REDIRECTS)
def test_the_redirect_is_followed(client, site, name):
    assert client.request(site.url(f"/dir/{name}")).body.decode() == REDIRECTS[name][1]


def test_a_refresh_header_names_its_target(client, site):
    targets = [client.request(site.url(f"/dir/refresh-{n}")).refresh_target for n in range(len(REFRESHES))]
    assert targets == list(map(site.url, REFRESHES.values()))


@pytest.mark.skipif(not find_chromium(), reason="Chromium is not installed")
def test_chromium_agrees(site):
    from playwright.sync_api import Error, sync_playwright

    expected = dict.fromkeys(SHOWN, "the page") | dict.fromkeys(REFUSED, "")
    expected |= {name: target for name, (_, target) in REDIRECTS.items()}
    expected |= {f"refresh-{n}": target for n, target in enumerate(REFRESHES.values())}

    def shown(page, name):
        url = site.url(f"/dir/{name}")
        if name in REFUSED:
            with page.context.new_page() as other, other.expect_event("requestfailed"), suppress(Error):
                other.goto(url, wait_until="commit")
            return ""
        page.goto(url, wait_until="commit")
        if name.startswith("refresh"):
            page.wait_for_url("**/to")
        page.wait_for_function("document.readyState == 'complete' || document.body?.innerText", polling=10)
        return page.evaluate("document.body.innerText")

    with sync_playwright() as playwright, playwright.chromium.launch(**launch_options()) as browser:
        page = browser.new_context().new_page()
        seen = {name: shown(page, name) for name in expected}
    assert seen == expected


def test_every_cookie_is_a_header_of_its_own(client, site):
    cookies = ["a=1; Expires=Wed, 21 Oct 2099 07:28:00 GMT", "b=2"]
    site.answers["/cookies"] = [response(PAGE, *(f"Set-Cookie: {cookie}".encode() for cookie in cookies))]
    assert [value for name, value in client.request(site.url("/cookies")).headers if name == "Set-Cookie"] == cookies


def test_a_picture_with_a_wrong_length_is_taken_only_if_it_is_whole(client, site):
    start = head(b"Content-Type: image/jpeg", b"Content-Length: 999999")
    site.answers |= {"/whole": [start + jpeg(1), CLOSE], "/part": [start + jpeg(1)[:-50], CLOSE]}
    assert client.request(site.url("/whole")).body == jpeg(1)
    with pytest.raises(FetchFailed, match="of 999,999 bytes"):
        client.request(site.url("/part"))


@pytest.mark.parametrize("name", ["deflate", "br", "zstd", "gzip, gzip"])
def test_every_compression_is_held_to_the_limit(client, site, name):
    pack = {"deflate": zlib.compress, "br": lambda data: brotli.compress(data, quality=1), "zstd": zstd.compress}
    body = pack.get(name, lambda data: gzip.compress(gzip.compress(data)))(bytes(20_000_000))
    site.answers["/bomb"] = [encoded(name.encode(), body)]
    with pytest.raises(FetchFailed, match="limit"):
        client.request(site.url("/bomb"), max_bytes=100_000)
    assert client.request(site.url("/bomb"), max_bytes=100_000, truncate=True).body == bytes(100_000)
    assert len(client.request(site.url("/bomb")).body) == 20_000_000


def test_a_header_cannot_start_another_line(client, site):
    with pytest.raises(FetchFailed, match="line break"):
        client.request(site.url(), headers={"Referer": "a\r\nX: b"})
