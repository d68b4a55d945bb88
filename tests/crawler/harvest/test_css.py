import pytest

from backends.web.captures import Capture
from crawler.harvest import harvest


def harvested(css, encoding="utf-8"):
    return harvest(Capture("http://site.test/css/a.css", css.encode(encoding), headers=[("Content-Type", "text/css")]))


@pytest.mark.parametrize(
    ("css", "names"),
    [
        ("a{background:url( a.jpg ),URL('b (1).jpg');list-style:url(\"c\")}", ["a.jpg", "b%20(1).jpg", "c"]),
        (r"a{background:url(\61 \(.jpg)} .it\'s{background:url(b)}", ["a(.jpg", "b"]),
        ("/* url(a) */ a{content:'url(b) /*';background:url(c)} /* url(d)", ["c"]),
        ("@font-face{src:url(a.svg#font),url(b)} @namespace url(http://site.test/c); a{cursor:url(d.cur)}", []),
        ("a{background:-webkit-image-set(url(a) 1x, url('b') 2x)} b{background:url(c)}", ["b", "c"]),
        ('a{background:image-set("a.avif" type("image/avif"), "a.jpg" type("image/jpeg"))}', ["a.avif"]),
        ("a{filter:url(#blur);background:url()} @media print{b{background:url(a)}}", ["a"]),
        ("a{background:image-set(" * 20_000 + "url(" * 20_000, []),
    ],
    ids=lambda value: str(value)[:50],
)
def test_finds_pictures_relative_to_the_stylesheet(css, names):
    assert [sighting.url.removeprefix("http://site.test/css/") for sighting in harvested(css).sightings] == names


def test_imports_are_not_pictures():
    found = harvested("@import url('/one.css') screen; @IMPORT \"/two\";")

    assert (found.sightings, found.stylesheets) == ([], ["http://site.test/one.css", "http://site.test/two"])


def test_honours_the_declared_encoding():
    (sighting,) = harvested('@charset "koi8-r"; a{background:url(/я.jpg)}', "koi8-r").sightings

    assert sighting.url == "http://site.test/%D1%8F.jpg"
