"""No request is given another's answer."""

import gzip
import random
import threading
from ipaddress import ip_network

import brotli
import pytest

from backends.jobs.media_statuses import FETCH_STATUSES
from backends.web.address_guard import AddressGuard
from backends.web.client import FetchFailed, HttpClient
from backends.web.content_encodings import zstd
from tests.support.raw_web import CLOSE, RawSite, chunks, head, response

OWN, STRAY = response(b"own"), response(b"stray")
CHUNKED = b"Transfer-Encoding: chunked"


def new_client():
    return HttpClient(AddressGuard([ip_network("127.0.0.1/32")]), "Tester/1", 120)


@pytest.fixture
def site():
    with RawSite() as site:
        yield site


def assert_later_answers_are_right(client, site):
    assert [client.request(site.url(f"/{n}")).body for n in range(3)] == [b"/0", b"/1", b"/2"]


@pytest.mark.parametrize("status", [100, 102, 103, 199])
def test_an_interim_answer_is_not_the_answer(site, status):
    client = new_client()
    site.answers["/first"] = [head(status=b"HTTP/1.1 %d Wait" % status), 0.05] * 2 + [OWN]
    assert client.request(site.url("/first")).body == b"own"
    assert_later_answers_are_right(client, site)


def bodiless(status):
    return head(b"Content-Length: %d" % len(STRAY), status=b"HTTP/1.1 %d X" % status)


# The method, what is sent as the answer, and what follows it unasked.
SURPLUSES = {
    "body-on-204": ("GET", bodiless(204), STRAY),
    "body-on-205": ("GET", bodiless(205), STRAY),
    "body-on-304": ("GET", bodiless(304), STRAY),
    "unannounced-body-on-304": ("GET", head(status=b"HTTP/1.1 304 X"), b"stray"),
    "chunks-on-304": ("GET", head(CHUNKED, status=b"HTTP/1.1 304 X"), chunks(STRAY, b"")),
    "body-on-head": ("HEAD", bodiless(200), STRAY),
    "length-too-short": ("GET", OWN, b"the rest " + STRAY),
    "newline": ("GET", OWN, b"\r\n"),
    "last-chunk-twice": ("GET", head(CHUNKED) + chunks(b"own", b""), chunks(b"")),
    "chunks-and-length": ("GET", head(CHUNKED, b"Content-Length: 99") + chunks(b"own", b""), STRAY),
    "idle-timeout": ("GET", OWN, response(b"", status=b"HTTP/1.1 408 Request Timeout")),
    "after-a-post": ("POST", OWN, STRAY),
    "second-answer": ("GET", OWN, STRAY),
}


@pytest.mark.parametrize("name", SURPLUSES)
@pytest.mark.parametrize("when", ["at_once", "while_idle", "after_the_next_request"])
def test_surplus_bytes_reach_no_other_request(site, name, when):
    client, (method, answer, surplus) = new_client(), SURPLUSES[name]
    returned, sent = threading.Event(), threading.Event()
    site.answers["/first"] = {
        "at_once": [answer + surplus],
        "while_idle": [answer, returned.wait, surplus, sent.set],
        "after_the_next_request": [answer],
    }[when]
    assert client.request(site.url("/first"), method=method).body in (b"own", b"")
    returned.set()
    if when == "while_idle":
        sent.wait(1)
    elif when == "after_the_next_request":

        def answer_behind_the_surplus(target):
            is_second_on_connection = [client for _, client in site.requests].count(site.requests[0][1]) == 2
            is_behind = is_second_on_connection and site.requests[-1][1] == site.requests[0][1]
            return [surplus * is_behind + response(target.encode())]

        site.fallback = answer_behind_the_surplus
    assert_later_answers_are_right(client, site)


@pytest.mark.parametrize("steps", [[0.3, STRAY], [STRAY[:-2], 0.3, STRAY[-2:]]], ids=["head", "body"])
def test_an_answer_that_comes_too_late_reaches_no_other_request(site, steps):
    client = new_client()
    site.answers["/slow"] = steps
    with pytest.raises(FetchFailed):
        client.request(site.url("/slow"), seconds=0.05)
    assert_later_answers_are_right(client, site)


def test_the_rest_of_a_body_past_the_limit_reaches_no_other_request(site):
    client = new_client()
    site.answers["/long"] = [bodiless(200).replace(b"%d" % len(STRAY), b"%d" % (len(STRAY) + 4)) + b"abcd", 0.1, STRAY]
    assert client.request(site.url("/long"), max_bytes=3, truncate=True).body == b"abc"
    assert_later_answers_are_right(client, site)


def test_a_connection_that_closes_as_it_is_reused_costs_no_failure(site):
    client = new_client()
    site.answers["/first"] = [OWN, 0.1, CLOSE]
    client.request(site.url("/first"))
    assert_later_answers_are_right(client, site)


def good_response(chance, body):
    name, pack = chance.choice(
        [(b"identity", bytes), (b"gzip", gzip.compress), (b"br", brotli.compress), (b"zstd", zstd.compress)]
    )
    lines, packed = [b"Content-Encoding: " + name, b"X-Body: " + body[:20]], pack(body)
    interim = chance.choice([b"", b"", head(b"Link: </a>", status=b"HTTP/1.1 103 Early Hints")])
    if chance.random() < 0.5:
        return interim + response(packed, *lines)
    return interim + head(b"Content-Type: text/html", CHUNKED, *lines) + chunks(packed[:9], packed[9:], b"")


def damaged(chance, data):
    for _ in range(chance.randint(1, 3)):
        at, span = chance.randint(0, len(data)), chance.randint(1, 8)
        insert = chance.choice([b"\r\n", b"\r\n\r\n", b"\0", b" ", b"0", b"9", b":", b"-", chance.randbytes(span)])
        status = b"%d" % chance.choice([100, 101, 103, 204, 206, 302, 304, 408])
        data = chance.choice(
            [
                data[:at],
                data[:at] + data[at + span :],
                data[:at] + insert + data[at:],
                data[:at] + insert + data[at + len(insert) :],
                data + data[at:],
                data + data,
                data.replace(b"200", status, 1),
                data.replace(b"\r\n", chance.choice([b"\n", b"\r"]), span),
            ]
        )
    return data


@pytest.mark.parametrize("seed", range(4))
def test_damaged_responses_cause_no_crash_and_no_mix_up(seed):
    chance, read_whole = random.Random(seed), 0
    with RawSite() as site:
        for number in range(100):
            client, body = new_client(), b"<p>damaged %d</p>" % number * 3
            if chance.random() < 0.5:
                client.request(site.url("/warm"))
            # The connection stays open unless it is closed here, so a reader that waits for more must time out.
            answer = damaged(chance, good_response(chance, body))
            site.answers["/damaged"] = [answer, *[CLOSE] * (chance.random() < 0.3)]
            try:
                capture = client.request(site.url("/damaged"), seconds=0.05, redirects=0)
            except FetchFailed as failure:
                assert failure.status in FETCH_STATUSES
            else:
                assert b"/warm" not in capture.body, answer
                read_whole += capture.body == body
            assert_later_answers_are_right(client, site)
    assert read_whole
