import pytest
from hypothesis import given
from hypothesis import strategies as st

from backends.web.captures import Capture
from backends.web.cookies import MAX_JAR_BYTES, CookieJar, without_cookies

PAGE = "https://www.example.org/shop/item"


def jar_after(*lines, url=PAGE):
    jar = CookieJar()
    jar.store(Capture(url, b"", headers=[("set-cookie", line) for line in lines]))
    return jar


@pytest.mark.parametrize(
    ("line", "url", "is_sent"),
    [
        ("a=1", "http://www.example.org:8080/shop/a.jpg", True),
        ("a=1", "https://www.example.org/a.jpg", False),
        ("a=1; Path=/", "https://WWW.example.org/a.jpg", True),
        ("a=1; Path=/", "https://img.www.example.org/", False),
        ("a=1; path=/shop", "https://www.example.org/shopping", False),
        ("a=1; Path=relative", "https://www.example.org/shop", True),
        ("a=1; Path=/; Domain=.Example.org", "https://cdn.example.org/", True),
        ("a=1; Path=/; Domain=example.org", "https://notexample.org/", False),
        ("a=1; Path=/; Domain=org", "https://other.org/", False),
        ("a=1; Path=/; Domain=example.net", "https://example.net/", False),
        ("a=1; Secure; HttpOnly; SameSite=Lax", PAGE, True),
        ("a=1; Secure", "http://www.example.org/shop/item", False),
        ("a=1; Max-Age=0", PAGE, False),
        ("a=1; Expires=Thu, 01-Jan-1970 00:00:01 GMT", PAGE, False),
        ("a=1; Expires=Mon, 01 Jan 1601 00:00:00 GMT", PAGE, False),
        ("a=1; Expires=Thu, 01 Jan 1970 00:00:01 GMT; Max-Age=600", PAGE, True),
        ("a=1; Expires=Fri, 31 Dec 9999 23:59:59 GMT", PAGE, True),
        ("a=1; Expires=soon; Max-Age=long", PAGE, True),
        ("__Secure-a=1", PAGE, False),
        ("__Host-a=1; Secure; Path=/", PAGE, True),
        ("__Host-a=1; Secure; Path=/; Domain=example.org", PAGE, False),
        ("a=" + "x" * 5000, PAGE, False),
    ],
    ids=lambda value: str(value)[:50],
)
def test_scoping(line, url, is_sent):
    assert bool(jar_after(line).headers(url)) == is_sent


@pytest.mark.parametrize(
    ("origin", "domain", "other"),
    [
        ("a.co.uk", "co.uk", "b.co.uk"),
        ("a.github.io", "github.io", "b.github.io"),
        ("127.0.0.1", "0.0.1", "128.0.0.1"),
    ],
)
def test_a_cookie_cannot_be_set_for_a_public_suffix_or_part_of_an_address(origin, domain, other):
    assert not jar_after(f"a=1; Domain={domain}", url=f"https://{origin}/").headers(f"https://{other}/")
    assert jar_after(f"a=1; Domain={origin}", url=f"https://{origin}/").headers(f"https://{origin}/")


def test_cookies_are_replaced_deleted_ordered_and_sent_as_they_came():
    jar = jar_after("a=1; Path=/", 'b="x y"=', "a=2; Path=/", "gone=1", "gone=; Max-Age=-1", "bare")
    assert jar.headers(PAGE) == {"Cookie": 'b="x y"=; bare; a=2'}


def test_a_jar_stays_small_and_keeps_the_newest():
    header = jar_after(*(f"c{n}={'x' * 1000}" for n in range(500))).headers(PAGE)["Cookie"]
    assert len(header) <= MAX_JAR_BYTES and "c499=" in header


def test_values_stay_out_of_captures_and_logs():
    capture = Capture(PAGE, b"", headers=[("Set-Cookie", "a=secret"), ("ETag", "1")], request_headers=[("Cookie", "x")])
    assert (without_cookies(capture).headers, without_cookies(capture).request_headers) == ([("ETag", "1")], [])
    assert "secret" not in repr(jar_after("a=secret"))


ATTRIBUTES = st.sampled_from(["a=", "Domain=", "Domain=.", "Path=", "Expires=", "Expires=1 Jan ", "Max-Age=", ""])


@given(st.lists(st.builds(str.__add__, ATTRIBUTES, st.text(max_size=12)), min_size=1).map(";".join), st.text())
def test_no_header_breaks_a_request_or_reaches_another_site(line, url):
    jar = jar_after(line)
    assert not set(jar.headers(PAGE).get("Cookie", "").encode("latin-1")) & set(b"\r\n\0")
    assert not jar.headers("https://example.net/shop/item") and not jar.headers(url)
