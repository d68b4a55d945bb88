import gzip
import json
import random
import tracemalloc

import pytest

from backends.errors import InputRefused
from copyhound.discovery import access_logs
from copyhound.discovery.access_logs import read_access_log

VISITOR = "203.0.113.77"
FIELDS = "#Version: 1.0\n#Fields: date time c-ip cs-method cs-uri-stem sc-status cs(Referer) x-host-header\n"


def combined(referrer, path="/a.jpg", status=200):
    return (
        f'{VISITOR} - - [01/Mar/2026:10:00:00 +0000] "GET {path} HTTP/1.1" {status} 51 "{referrer}" "Agent \\"1\\""\n'
    )


def cloudfront(referrer, path="/a.jpg", status=200):
    return f"{FIELDS}2026-03-01\t10:00:00\t{VISITOR}\tGET\t{path}\t{status}\t{referrer.replace('%', '%25')}\tcdn.test\n"


def caddy(referrer, path="/a.jpg", status=200):
    request = {
        "remote_ip": VISITOR,
        "method": "GET",
        "host": "cdn.test",
        "uri": path,
        "headers": {"Referer": [referrer]},
    }
    return json.dumps({"level": "info", "request": request, "status": status}) + "\n"


def cloudflare(referrer, path="/a.jpg", status=200):
    record = {"ClientIP": VISITOR, "ClientRequestURI": path, "ClientRequestReferer": referrer}
    return json.dumps(record | {"EdgeResponseStatus": status}) + "\n"


def in_docker(*arguments):
    return json.dumps({"log": combined(*arguments), "stream": "stdout"}) + "\n"


def with_virtual_host(*arguments):
    return "cdn.test:443 " + combined(*arguments)


@pytest.fixture
def read(tmp_path):
    def read(content, own=("own.example",)):
        (tmp_path / "access.log").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_access_log(tmp_path / "access.log", own)

    return read


def found(parsed):
    return [(lead.kind, lead.url) for lead in parsed.leads]


@pytest.mark.parametrize("line", [combined, cloudfront, caddy, cloudflare, in_docker, with_virtual_host])
def test_every_format_gives_the_same_leads_with_the_busiest_first(read, line):
    parsed = read(
        line("https://blog.example/caf%C3%A9?p=1&utm_source=x")
        + 2 * line("https://shop.example/", "/b.PNG?w=300", 304)
        + line("https://sites.google.com/view/trip", "/_next/image?url=%2Fa.jpg&w=640")
        + line("https://www.own.example/gallery")
        + line("https://www.google.co.uk/")
        + line("https://images.search.yahoo.com/")
        + line("android-app://com.example/")
        + line("-")
        + line("https://linker.example/", "/about.html")
        + line("https://linker.example/", "/favicon.ico")
        + line("https://stale.example/", "/a.jpg", 404)
    )
    assert found(parsed) == [
        ("site", "https://shop.example/"),
        ("page", "https://blog.example/caf%C3%A9?p=1"),
        ("page", "https://sites.google.com/view/trip"),
    ]
    assert parsed.unreadable == 0
    assert "1 from your own sites, 2 from search engines and webmail, 1 that your server refused" in parsed.notes[-1]


def test_look_alikes_of_own_sites_and_search_engines_are_leads(read):
    hosts = ["notown.example", "own.example.thief.example", "google.thief.example", "plumbing.com"]
    assert len(read("".join(combined(f"https://{host}/") for host in hosts)).leads) == 4


def test_the_host_that_served_the_picture_is_the_owners(read):
    assert read(caddy("https://www.cdn.test/page")).leads == []


def test_no_visitors_address_is_kept(read):
    parsed = read(
        combined(f"http://{VISITOR}:8080/draft") + combined(f"https://a.example/p?ip={VISITOR}") + f"{VISITOR} broken\n"
    )
    assert found(parsed) == [("site", "https://a.example/")]
    assert VISITOR not in repr(parsed)
    assert "1 line could not be read (line 3)." in parsed.notes


def test_escaped_bytes_in_a_referrer_are_restored(read):
    assert found(read(combined(r"https://a.example/caf\xc3\xa9"))) == [("page", "https://a.example/caf%C3%A9")]


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.encode("utf-16"),
        lambda text: b"\0" * 200_000 + text.encode(),
        lambda text: gzip.compress(text[:70].encode()) + gzip.compress(text[70:].encode()) + b"\0" * 9,
        lambda text: gzip.compress(gzip.compress(text.encode())),
    ],
)
def test_how_the_file_was_saved_makes_no_difference(read, saved):
    text = combined("https://a.example/1") + caddy("https://b.example/")
    assert read(saved(text)) == read(text)


def test_a_gzip_file_that_is_cut_short_gives_what_it_holds_and_says_so(read):
    whole = gzip.compress("".join(combined(f"https://site{number}.example/") for number in range(400)).encode())
    parsed = read(whole[: len(whole) // 2])
    assert 100 < len(parsed.leads) < 400
    assert any("cut short" in note for note in parsed.notes)


def test_a_line_cut_anywhere_never_gives_a_wrong_lead(read):
    for line in (combined, cloudfront, caddy, cloudflare):
        whole = line("https://blog.example/post")
        for end in range(len(whole)):
            assert {lead.url for lead in read(whole + whole[:end]).leads} == {"https://blog.example/post"}


def test_damaged_lines_never_raise(read):
    chance = random.Random(4)
    lines = [line("https://a.example/p").encode() for line in (combined, cloudfront, caddy, cloudflare)] * 300
    damaged = [
        line.replace(bytes([chance.choice(line)]), chance.randbytes(1), chance.randrange(1, 3)) for line in lines
    ]
    parsed = read(b"".join(damaged) + b'{"request": {"uri": 1, "headers": []}, "status": 1e999}\n{"a": [}\n')
    assert parsed.unreadable > 100 and parsed.leads[0].url == "https://a.example/p"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "holds no requests"),
        ("Dear diary\n", "no line in a known format"),
        (b"PK\x03\x04....", "is a ZIP file"),
        (b"\x1f\x8b\x08\0", "damaged or cut short"),
        (f'{VISITOR} - - [01/Mar/2026:10:00:00 +0000] "GET /a.jpg HTTP/1.1" 200 51\n', "does not record referrers"),
        ('{"ClientRequestURI": "/a.jpg", "EdgeResponseStatus": 200}\n', "ClientRequestReferer"),
    ],
)
def test_a_log_that_cannot_name_anyone_is_refused(read, content, cause):
    with pytest.raises(InputRefused, match=cause):
        read(content)


def test_a_missing_file_is_refused(tmp_path):
    with pytest.raises(InputRefused, match="cannot be read"):
        read_access_log(tmp_path / "absent.log", [])


def test_past_the_limits_pages_become_their_site_and_sites_are_counted(read, monkeypatch):
    monkeypatch.setattr(access_logs, "MAX_SITES", 2)
    monkeypatch.setattr(access_logs, "MAX_PAGES_PER_SITE", 1)
    parsed = read("".join(combined(f"https://{site}.example/{page}") for site in "abc" for page in (1, 2)))
    assert sorted(url[8:] for _, url in found(parsed)) == ["a.example/", "a.example/1", "b.example/", "b.example/1"]
    assert "2 requests from the later ones" in parsed.notes[-1]


def test_one_endless_line_takes_little_memory(read):
    packed = gzip.compress(b"x" * (30 << 20) + b"\n" + combined("https://a.example/").encode(), 1)
    tracemalloc.start()
    parsed = read(packed, own=())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (len(parsed.leads), parsed.unreadable) == (1, 1) and peak < 3 << 20
