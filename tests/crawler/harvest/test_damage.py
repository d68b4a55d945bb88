"""Listings and pages with the faults that real ones have. What is intact must be read, and a loss reported."""

import gzip

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from backends.web.captures import Capture
from crawler.harvest import collector, documents, harvest, page
from crawler.harvest.collector import describe_losses
from tests.support.damage import damaged, markup_noise, odd_text

SITE = "http://site.test"
URLS = [f"{SITE}/{number}?a=1&b=2" for number in range(3)]


def harvested(body, content_type="application/xml"):
    body = body.encode(errors="surrogatepass") if isinstance(body, str) else body
    return harvest(Capture(f"{SITE}/file", body, headers=[("Content-Type", content_type)]))


def entry(kind, url, words="Dunes"):
    url, picture = url.replace("&", "&amp;"), f"{SITE}/a.jpg?w=1&amp;h=2"
    return {
        "urlset": f"<url><news:title>{words}</news:title><loc>{url}</loc>"
        f"<i:image><i:loc>{picture}</i:loc></i:image></url>",
        "rss": f"<item><title>{words}</title><link>{url}</link>"
        f"<description>&lt;img src='{picture}'></description></item>",
        "feed": f"<entry><title>{words}</title><link href='{url}'/><media:thumbnail url='{picture}'/></entry>",
    }[kind]


def listing(kind, words="Dunes", urls=URLS):
    entries = entry(kind, urls[0], words) + "".join(entry(kind, url) for url in urls[1:])
    return f"<?xml version='1.0'?><{kind}>{entries}</{kind}>"


def assert_read(found, urls):
    assert [url for url in found.links if url in urls] == urls
    for url in urls:
        assert [sighting.url for sighting in found.elsewhere[url]] == [f"{SITE}/a.jpg?w=1&h=2"]


@pytest.mark.parametrize("kind", ["urlset", "rss", "feed"])
@pytest.mark.parametrize(
    "words",
    [
        *["Sand & sky", "Ann&rsquo;s&nbsp;", "&unknown;", "&#11;&#0;&#xD800;", "a\x0b\0b", "1 < 2 <3", "]]>", "\ud800"],
        *["a<br>b", "<b>bold", "</p>", "<a href=/x>", "<![CDATA[open", "<![CDATA[</item><item></url><url>]]>"],
    ],
    ids=ascii,
)
def test_untidy_text_in_one_entry_loses_nothing(kind, words):
    found = harvested(listing(kind, words))
    assert_read(found, URLS)
    assert found.skipped == {}


def test_a_bare_ampersand_stays_in_its_url_and_an_entity_becomes_its_character():
    found = harvested(
        f"<urlset><url><loc>{SITE}/?a=1&copy=2&b</loc><image><loc>/a</loc><caption>Ann&rsquo;s &#146;</caption></image>"
        "</url></urlset>"
    )
    assert [(url, one.caption) for url, (one,) in found.elsewhere.items()] == [(f"{SITE}/?a=1&copy=2&b", "Ann’s ’")]


def test_html_that_a_feed_did_not_escape_is_harvested():
    found = harvested("<rss><item><description><p><img src=/a.jpg><br></description><link>/post</link></item></rss>")
    assert [one.url for one in found.elsewhere[f"{SITE}/post"]] == [f"{SITE}/a.jpg"]


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: "<br />\n<b>Warning</b>: a fault in line 3<br />\n" + text,
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("Dunes", "Dünen").encode("cp1252"),
        lambda text: text + "<!-- cached --><script>a && b</script>",
        lambda text: text.replace("<url>", "<!-- <url><loc>/old</loc></url> --><url>"),
        lambda text: text.replace("<url", "<s:url").replace("</url", "</s:url"),
        lambda text: b"".join(gzip.compress(text[at : at + 50].encode()) for at in range(0, len(text), 50)),
        lambda text: gzip.compress(text.encode()) + b"\0\0\n",
    ],
)
def test_sitemaps_as_servers_send_them(saved):
    found = harvested(saved(listing("urlset")))
    assert_read(found, URLS)
    assert (found.links, found.skipped) == (URLS, {})


@pytest.mark.parametrize("text", [listing("urlset"), listing("rss"), "\n".join(URLS)], ids=["sitemap", "feed", "text"])
def test_a_listing_cut_anywhere_says_so_and_gives_no_half_url(text):
    packed = gzip.compress(text.encode(), 0)
    cuts = [packed[:end] for end in range(3, len(packed))]
    cuts += [text[:end] for end in range(30, len(text) - 1)] if text.startswith("<") else []
    for cut in cuts:
        found = harvested(cut, "application/octet-stream")
        assert describe_losses(found.skipped) and found.links == URLS[: len(found.links)], cut
    assert harvested(packed[:-8], "application/gzip").links[:2] == URLS[:2]


@settings(max_examples=300)
@given(st.sampled_from(["urlset", "rss", "feed"]), st.data())
def test_damage_to_one_entry_never_spoils_the_others(kind, data):
    first, middle, last = (entry(kind, url).encode() for url in URLS)
    found = harvested(b"<%b>%b%b%b</%b>" % (kind.encode(), first, data.draw(damaged(middle)), last, kind.encode()))
    assert_read(found, URLS[::2])


PAGE = b"""<base href=/b/><title>A</title><meta property=og:image content=o.jpg><style>p{background:url(c.jpg)}</style>
<figure><picture><source srcset="s.webp 2x"><img data-src='{"default":"/d.jpg"}'></picture><figcaption>Photo: A</figure>
<x-img src=x.jpg props="%7B%22a%22%3A%22/e.jpg%22%7D"></x-img><a href=http://site.test:80/f.jpg?q>f</a><video src=v.mp4>
<iframe srcdoc="<img src=g.jpg>"></iframe><script type=application/ld+json>{"image":{"url":"/h.jpg"}}</script>"""


@settings(max_examples=300)
@given(damaged(PAGE), st.sampled_from(["utf-8", "latin1", "shift_jis", "iso-2022-jp", "x-user-defined"]), odd_text)
def test_damage_to_a_page_never_loses_the_picture_before_it(rest, charset, junk):
    found = harvested(b"<base href=/><img src=first.jpg>" + rest, f"text/html; charset={charset};{junk}")
    assert f"{SITE}/first.jpg" in [sighting.url for sighting in found.sightings]


@given(st.lists(markup_noise.filter(lambda noise: b"<" not in noise or noise.endswith(b">")), max_size=12))
def test_odd_text_never_loses_the_picture_after_it(pieces):
    found = harvested(b"<p>" + b" ".join(pieces) + b"<img src=last.jpg>", "text/html; charset=utf-8")
    assert [sighting.url for sighting in found.sightings] == [f"{SITE}/last.jpg"]


def test_a_picture_is_found_after_more_open_tags_than_the_parser_can_close():
    found = harvested("<div>" * 11_000 + "</b><script></script><img src=a.jpg>", "text/html")
    assert [sighting.url for sighting in found.sightings] == [f"{SITE}/a.jpg"]


@pytest.mark.parametrize(
    ("module", "limit", "value", "body", "named"),
    [
        (collector, "MAX_SIGHTINGS", 1, "<img src=a><img src=b>", "1 pictures and videos"),
        (collector, "MAX_LINKS", 2, listing("urlset"), "2 links"),
        (collector, "MAX_EMBEDDED_BYTES", 0, f"<img src='data:image/png,{'a' * 500}'>", "0 MiB of embedded pictures"),
        (page, "MAX_TAGS", 2, "<p><p><p>", "2 tags"),
        (page, "MAX_TAGS", 2, "<rss><item><description><![CDATA[<p><p><p>]]></description></item></rss>", "2 tags"),
        (page, "MAX_ATTRIBUTES", 2, "<p a b c>", "2 attributes on a tag"),
        (documents, "MAX_UNPACKED_BYTES", 1 << 20, gzip.compress(bytes(2 << 20)), "1 MiB unpacked"),
    ],
    ids=lambda value: value if isinstance(value, str) and value.isupper() else "",
)
def test_a_document_cut_at_a_limit_names_it(monkeypatch, module, limit, value, body, named):
    monkeypatch.setattr(module, limit, value)
    assert describe_losses(harvested(body, "text/html").skipped)[0] == f"Cut at the limit of {named}."
