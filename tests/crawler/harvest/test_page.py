import base64
import gzip
import html
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from backends.web.captures import Capture
from crawler.harvest import collector, harvest, page
from tests.support.pictures import jpeg

SITE = "http://site.test/"
SPACER = "data:image/gif;base64,R0lGODlhAQABAAAAACw="


def harvested(markup, content_type="text/html", headers=()):
    body = markup.encode() if isinstance(markup, str) else markup
    return harvest(Capture(f"{SITE}page", body, headers=[("Content-Type", content_type), *headers]))


def short(urls):
    return sorted(url.removeprefix(SITE) for url in urls)


def media(found, kind="picture"):
    return short(sighting.url for sighting in found.sightings if sighting.kind == kind)


@pytest.mark.parametrize(
    ("markup", "pictures"),
    [
        ("<IMG SRC=a.jpg><img src='a.jpg#again'><img src=''><image src=b>", "a.jpg b"),
        ('<img src="a?x=1&copy=2&amp;y=3">', "a?x=1&copy=2&y=3"),
        ('<img src=a.jpg srcset="b.jpg 400w, c.jpg 1200w, d.jpg 3000w">', "c.jpg"),
        (f'<img src=a.jpg srcset="{SPACER} 1w">', "a.jpg"),
        ("<picture><source type=image/avif srcset=a.avif><source srcset=a.webp><img src=a.jpg></picture>", "a.avif"),
        (
            """<picture><source media="(max-width: 600px)" srcset=portrait.jpg>
            <source media="(min-width: 120em)" srcset=a-3000x2000.jpg>
            <source media="(min-resolution: 2dppx)" srcset=a@2x.jpg><img src=a.jpg></picture>""",
            "a.jpg portrait.jpg",
        ),
        ("<picture><source data-srcset=a.webp><img data-src=a.jpg></picture>", "a.webp"),
        (f'<img src="{SPACER}" data-lazy=true data-src="/get?id=1">', "get?id=1"),
        ('<img src=blur.jpg data-src=a.jpg data-srcset="b.jpg 300w, c.jpg 1100w">', "blur.jpg c.jpg"),
        ("<img data-orig-file=/a.jpg data-large-file=/a-1024x768.jpg data-hover=/b.jpg>", "a.jpg b.jpg"),
        ('<img data-src="/a_{width}x.jpg"><img data-src="/{{ photo }}.jpg">', "a_1024x.jpg"),
        ('<div data-bg="/a" data-thumb="/b.png" data-background="#fff"><p data-bg="url(c.jpg)">', "a b.png c.jpg"),
        ("<head><noscript><img src=a></noscript></head><template><img src=b></template>", "a b"),
        ("<!-- <img src=a> --><script>'<img src=b>'</script><textarea><img src=c></textarea>", ""),
        ("<body background=a.jpg><input type=IMAGE src=b><amp-img src=c></amp-img>", "a.jpg b c"),
        (
            "<svg><image xlink:href=a /><image href=b /></svg><object data=c.png></object><embed src=d.gif>",
            "a b c.png d.gif",
        ),
        ('<p style="background: URL(&quot;a.jpg&quot;)"><style>p { background: url(b.jpg) }</style>', "a.jpg b.jpg"),
        ("<meta property=og:image content=a><meta name=twitter:image content=b><link rel=image_src href=c>", "a b c"),
        ('<link rel=preload as=image imagesrcset="a 1x, b 2x">', "b"),
        ("<link rel=icon href=c><link rel=icon sizes=64x64 href=d>", "d"),
        ("<a href=full.jpg><img src=thumb.jpg></a><a href=plain.png>Full size</a>", "full.jpg plain.png thumb.jpg"),
        ('<iframe srcdoc="<base href=/inner/><img src=a>"></iframe><img src=b>', "b inner/a"),
        ("<img src=a><base target=_top><base href=/one/><base href=/two/>", "one/a"),
        ("""<p data-set='{"s":"/a-300x200.jpg","l":"/a-1200x800.jpg","b":"/b/a.jpg"}'>""", "a-1200x800.jpg b/a.jpg"),
        ("""<p data-file='{"name":"a.jpg","url":"/page","link":"http://owner.test/b.jpg"}' data-name=c.jpg>""", ""),
        (
            "<input data-image-id=d.jpg value=/a.jpg><p onclick=/b.jpg><x-player src=/embed><a download=/c.jpg>",
            "",
        ),
        ("<p>Text</p></body></html><img src=a>", "a"),
        ("<img src=a>" + "<font>" * 3000 + "<style>p{background:url(b)}</style><o:p @x=1><img src=c>", "a b c"),
    ],
    ids=lambda value: value[:50],
)
def test_finds_pictures(markup, pictures):
    assert media(harvested(markup)) == pictures.split()


def test_a_plain_link_to_another_sites_picture_is_not_a_use_of_it():
    found = harvested(
        """<a href="http://owner.test/a.jpg">Her photo</a><a href="http://cdn.test/b.jpg"><img src=b.jpg></a>
        <a data-fancybox href="http://cdn.test/c.jpg">Open</a>"""
    )

    assert media(found) == ["b.jpg", "http://cdn.test/b.jpg", "http://cdn.test/c.jpg"]
    assert found.links == ["http://owner.test/a.jpg"]


def test_finds_one_file_of_each_video():
    found = harvested(
        """<meta property=og:video content=/og><meta property=og:video:type content=video/mp4>
        <meta property=og:video content=/player><meta property=og:video:type content=text/html>
        <video poster=poster.jpg><source src=a.m3u8><source src=a.webm><source src=a.mp4></video>
        <video><source src=b.mpd><source src=b.m3u8></video><video src=c.mpd></video><video src="blob:1"></video>
        <audio><source src=song.mp4></audio><a href=d.mov>Download</a>"""
    )

    assert media(found, "video") == ["a.webm", "b.m3u8", "d.mov", "og"]
    assert (media(found), short(found.frames)) == (["poster.jpg"], ["player"])
    assert found.skipped == {"unsupported_stream": 1, "made_by_script": 1}


def test_reads_json_ld():
    graph = [
        {
            "@type": "Article",
            "url": "/article",
            "image": ["/a.jpg", {"url": "/b"}, {"@id": "/#main"}],
            "logo": "/#logo",
        },
        {"@type": ["ImageObject"], "contentUrl": "/c.jpg", "caption": "Dunes", "creator": {"name": "Studio"}},
        {"@type": "VideoObject", "url": "/watch", "contentUrl": "/d.mp4", "thumbnailUrl": "/d.jpg"},
    ]
    found = harvested(
        f'<script type="application/ld+json">//<![CDATA[\n{json.dumps({"@graph": graph})};//]]></script>'
        f'<script type="application/ld+json">{"[" * 5000}</script>'
    )

    assert (media(found), media(found, "video")) == (["a.jpg", "b", "c.jpg", "d.jpg"], ["d.mp4"])
    assert [(one.caption, one.credit) for one in found.sightings if one.caption] == [("Dunes", "Studio")]
    assert found.skipped == {"broken_json_ld": 1}


def test_embedded_pictures_carry_their_bytes_once():
    picture = jpeg(1, (96, 64))
    uri = "data:image/jpeg;base64," + base64.encodebytes(picture).decode()

    found = harvested(f'<img src="{uri}"><img alt=Dunes src="{uri}"><img src="{SPACER}"><img src="data:image/png">')

    assert [(one.data, one.alt) for one in found.sightings] == [(picture, "Dunes")]
    assert found.sightings[0].url.startswith(f"{SITE}page#data-")
    assert found.skipped == {"placeholder": 1, "broken_data_uri": 1}


@pytest.mark.parametrize(
    ("markup", "caption", "credit"),
    [
        ("<figure><a><img src=a></a><figcaption>Dunes <span class=credit>Studio</span>", "Dunes Studio", "Studio"),
        (
            "<figure><img src=a><img src=b><figcaption>Dunes. Photo by Studio",
            "Dunes. Photo by Studio",
            "Photo by Studio",
        ),
        (
            "<div class=wp-caption><img data-src=a><noscript><img src=a></noscript><p class=wp-caption-text>Dunes",
            "Dunes",
            "",
        ),
        ("<p><img src=a></p><p>© <b>Studio</b></p>", "", "© Studio"),
        ("<img src=a title=Dunes><br>Foto: Studio", "Dunes", "Foto: Studio"),
        ("<div><img src=a><figure><img src=b><figcaption>Photo: Studio</figcaption></figure></div>", "", ""),
        ("<img src=a><footer class=copyright>© The site</footer>", "", ""),
        ("<figure><img src=a><figcaption>Dunes\x1b[2J<script>run()</script>", "Dunes [2J", ""),
    ],
)
def test_keeps_the_text_that_belongs_to_a_picture(markup, caption, credit):
    first = harvested(markup).sightings[0]

    assert (first.url, first.caption, first.credit) == (f"{SITE}a", caption, credit)


def test_finds_what_to_fetch_next():
    found = harvested(
        """<title> A
        page </title><meta http-equiv=Refresh content="0; URL='/moved'"><link rel=next href=/2>
        <link rel=stylesheet href=a.css><link rel=alternate type=application/rss+xml href=/feed>
        <style>@import "b.css";</style><a href=/x#one></a><a href=/x#two rel=nofollow></a><a href=#top></a>
        <a href=mailto:a@site.test></a><a href=big.zip></a><a href=book.pdf></a><a href=/wiki/File:A.jpg></a>
        <iframe src=/frame></iframe><iframe src=about:blank data-src=/lazy></iframe>"""
    )

    assert found.title == "A page" and not found.nofollow
    assert short(found.links) == ["2", "book.pdf", "moved", "wiki/File:A.jpg", "x"]
    assert (short(found.stylesheets), short(found.frames)) == (["a.css", "b.css"], ["frame", "lazy"])
    assert short(found.listings) == ["feed"]


def test_nofollow():
    assert harvested('<meta name=ROBOTS content="noindex, NOFOLLOW">').nofollow
    assert harvested("<p>", headers=[("X-Robots-Tag", "none")]).nofollow
    assert not harvested('<meta name=robots content="max-image-preview: none">').nofollow
    assert not harvested("<p>", headers=[("X-Robots-Tag", "otherbot: nofollow")]).nofollow


def test_upgrades_requests_when_the_page_says_so():
    pictures = "<img src=a><img src=http://127.0.0.1:8000/b>"
    upgraded = ["http://127.0.0.1:8000/b", "https://site.test/a"]

    assert (
        media(harvested(f"<meta http-equiv=Content-Security-Policy content=upgrade-insecure-requests>{pictures}"))
        == upgraded
    )
    assert media(harvested(pictures, headers=[("Content-Security-Policy", "upgrade-insecure-requests")])) == upgraded


@pytest.mark.parametrize(
    ("encoding", "content_type", "declaration", "query"),
    [
        ("shift_jis", "text/html", "<meta charset=Shift_JIS>", "%8E%CA"),
        ("euc-jp", "text/html; charset=EUC-JP", "<meta charset=utf-8>", "%BC%CC"),
        ("utf-16", "text/html; charset=latin1", "", "%E5%86%99"),
        ("utf-8-sig", "application/octet-stream", "", "%E5%86%99"),
        ("utf-8", "text/html; charset=nonsense", '<?xml version="1.0" encoding="utf-8"?>', "%E5%86%99"),
    ],
)
def test_paths_are_utf8_and_queries_keep_the_pages_encoding(encoding, content_type, declaration, query):
    (sighting,) = harvested(f"{declaration}<img src='写.jpg?q=写' alt=写真>".encode(encoding), content_type).sightings

    assert (sighting.url, sighting.alt) == (f"{SITE}%E5%86%99.jpg?q={query}", "写真")


def test_says_when_it_stopped_at_a_limit(monkeypatch):
    markup = "".join(f"<img src={number}>" for number in range(6))
    assert harvested("<p " + " ".join(f"a{number}" for number in range(501)) + ">").skipped == {"over_limit": 1}
    monkeypatch.setattr(collector, "MAX_SIGHTINGS", 4)
    assert (len(harvested(markup).sightings), harvested(markup).skipped) == (4, {"over_limit": 2})
    monkeypatch.setattr(page, "MAX_TAGS", 3)
    assert (len(harvested(markup).sightings), harvested(markup).skipped) == (2, {"over_limit": 1})


TAGS = st.sampled_from([*page._HANDLERS, "picture", "source", "base", "figure", "/html", "!--"])
NAMES = st.sampled_from(
    ["src", "srcset", "href", "style", "data-src", "data-bg", "srcdoc", "content", "media", "sizes"]
)
VALUES = st.lists(st.sampled_from(["url(", "data:", "image/png", "//", "http:", "a.jpg", " 1x", "²", *"[\\,\0<'%é"]))


@settings(max_examples=150)
@given(st.lists(st.tuples(TAGS, NAMES, VALUES.map("".join)), max_size=8), st.binary(max_size=20))
def test_any_markup_gives_only_web_urls(tags, noise):
    markup = "".join(f'<{tag} {name}="{html.escape(value)}">' for tag, name, value in tags)

    found = harvested(markup.encode() + noise)

    for url in (*(sighting.url for sighting in found.sightings), *found.links, *found.frames):
        assert url.startswith(("http://", "https://")) and url.isascii()


def test_real_pages(shared):
    found = harvested(gzip.decompress((shared / "samples/pages/bbc-1.html.gz").read_bytes()))

    assert "BBC" in found.title and len(found.sightings) > 10 and len(found.links) > 100
