import pytest
from hypothesis import given
from hypothesis import strategies as st

from crawler.urls.normalization import normalise_page_url


@pytest.mark.parametrize(
    ("url", "address"),
    [
        ("HTTP://Example.ORG:80#top", "http://example.org/"),
        ("https://user:secret@example.org:443/a?", "https://example.org/a"),
        ("https://bücher.example/é ü", "https://xn--bcher-kva.example/%C3%A9%20%C3%BC"),
        ("http://[2001:db8::1]:8080/", "http://[2001:db8::1]:8080/"),
        ("http://example.org/a;jsessionid=12AB?b=1&PHPSESSID=x&utm_source=y&a", "http://example.org/a?b=1&a"),
        ("http://example.org/(S(abcdefghijklmnopqrstuvwx))/a", "http://example.org/a"),
        ("http://example.org/a/.;sid=1", "http://example.org/a/"),
        ("http://example.org/?sid=9f8e7d6c5b4a", "http://example.org/"),
        *((url, url) for url in ("http://example.org/?sid=20240501", "http://example.org/?s=lake&session=keynotes")),
        *((url, None) for url in ("ftp://example.org/", "http://", "http://a b/", "http://a:x/", "http://[", "/a")),
    ],
)
def test_one_spelling(url, address):
    assert normalise_page_url(url) == address


@given(st.lists(st.text(max_size=4) | st.sampled_from([*"/?&#%;:@[] ", "utm_x=", ";sid=1", "a.b"])).map("".join))
def test_an_address_is_plain_and_stays_as_it_is(rest):
    for url in (f"http://{rest}", f"http://example.org/{rest}"):
        if address := normalise_page_url(url):
            assert address.isascii() and " " not in address and normalise_page_url(address) == address
