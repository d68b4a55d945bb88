import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crawler.harvest.urls import BaseUrl, kind_by_name, same_site, web_url

BASE = BaseUrl("https://site.test/a/b.html?page=1")


@pytest.mark.parametrize(
    ("reference", "url"),
    [
        ("c.jpg", "https://site.test/a/c.jpg"),
        ("../../../c.jpg#part", "https://site.test/c.jpg"),
        ("?page=2", "https://site.test/a/b.html?page=2"),
        ("/pixel?", "https://site.test/pixel?"),
        ("//CDN.test", "https://cdn.test/"),
        (" \n/two\twords here.jpg ", "https://site.test/twowords%20here.jpg"),
        ("\\pictures\\c.jpg", "https://site.test/pictures/c.jpg"),
        ("fit/http://other.test//c.jpg", "https://site.test/a/fit/http://other.test//c.jpg"),
        ("https:c.jpg", "https://site.test/a/c.jpg"),
        ("HTTP://user:secret@other.test/x/./../c.jpg", "http://other.test/c.jpg"),
        ("http://bücher.test/größe.jpg", "http://xn--bcher-kva.test/gr%C3%B6%C3%9Fe.jpg"),
        *[(reference, None) for reference in ("", "#top", "javascript:void(0)", "file:///c.jpg", "ftp://site.test/c")],
        *[(reference, None) for reference in ("http://[", "http://site.test:99999/", "http://", "/" + "x" * 9000)],
        *[(reference, None) for reference in ("//\ufffd/c.jpg", "//two words/c.jpg", "//a..test/c.jpg")],
    ],
    ids=lambda value: str(value)[:40],
)
def test_resolves_as_a_browser_does(reference, url):
    assert BASE.resolve(reference) == url


PIECES = st.sampled_from(
    ["http:", "https:", "//", "//cdn.test", "/", "/a", ".", "..", "%2E", "%2F", *"?%:@=&;'~*é \\B"]
)


@settings(max_examples=500)
@given(st.lists(PIECES, min_size=1, max_size=7).map(lambda pieces: "".join(pieces).strip()).filter(bool))
def test_the_shortcut_changes_no_answer_and_answers_are_final(reference):
    url = BASE.resolve(reference)

    assert url == BASE.resolve_in_full(reference)
    assert url is None or BASE.resolve(url) == url


def test_only_whole_urls_are_web_urls():
    assert [web_url(text) for text in ("/a", "//site.test/a", "site.test", " http://site.test")] == [
        *[None] * 3,
        "http://site.test/",
    ]


def test_kinds_by_name():
    assert kind_by_name("/a/B.JPG?w=1#x") == "picture"
    assert [kind_by_name(url) for url in ("/wiki/File:B.jpg", "https://site.mov", "/view?file=b.jpg")] == [None] * 3


def test_same_site():
    assert same_site("http://www.site.test/", "https://cdn.site.test/")
    assert not same_site("http://site.test/", "http://othersite.test/")
