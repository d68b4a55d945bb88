"""Markup that bends the rules. Chromium says which pictures each page shows, and the harvester must agree."""

import pytest

from backends.web.captures import Capture
from crawler.harvest import harvest
from crawler.rendering.chromium import find_chromium, launch_options
from tests.support.pictures import jpeg
from tests.support.web import Reply

HTML = "text/html; charset=utf-8"
XHTML = "<html xmlns='http://www.w3.org/1999/xhtml'>"
SVG = "<svg xmlns='http://www.w3.org/2000/svg' xmlns:x='http://www.w3.org/1999/xlink'>"


def loader(expression):
    """The script with which a site's own lazy loader or component shows the picture of its element #e."""
    return f"<script>document.body.append(Object.assign(new Image, {{src: {expression}}}))</script>"


def case(body, shown="/a.jpg", content_type=HTML):
    return body.encode() if isinstance(body, str) else body, shown.split(), content_type


CASES = {
    "JSON in data-src": case(
        """<img id=e data-src='{"default":"/a.jpg"}'>""" + loader("JSON.parse(e.dataset.src).default")
    ),
    "JSON with escapes": case(
        """<div id=e data-props='{"slides":[{"image":{"url":"\\/a.jpg"}}]}'></div>"""
        + loader("JSON.parse(e.dataset.props).slides[0].image.url")
    ),
    "JSON list": case("""<p id=e data-images='["a.jpg"]'>""" + loader("JSON.parse(e.dataset.images)[0]")),
    "JSON keyed by URL": case(
        """<img id=e data-sizes='{"/a.jpg":[800,600]}'>""" + loader("Object.keys(JSON.parse(e.dataset.sizes))[0]")
    ),
    "JSON without extension": case(
        """<img id=e data-src='{"src":"/get?id=1"}'>""" + loader("JSON.parse(e.dataset.src).src"), "/get?id=1"
    ),
    "JSON in JSON": case(
        """<p id=e data-page='{"a":"{\\"photo\\":\\"/a.jpg\\"}"}'>"""
        + loader("JSON.parse(JSON.parse(e.dataset.page).a).photo")
    ),
    "JSON percent-encoded": case(
        "<p id=e data-item='%7B%22src%22%3A%22%2Fa.jpg%22%7D'>"
        + loader("JSON.parse(decodeURIComponent(e.dataset.item)).src")
    ),
    "object literal": case(
        """<p id=e x-data="{image: '/a.jpg'}">""" + loader("eval(`(${e.attributes[1].value})`).image")
    ),
    "markup in an attribute": case(
        """<p id=e data-html="<img src='/a.jpg'>"><script>e.innerHTML = e.dataset.html</script>"""
    ),
    "custom element": case("<lazy-image id=e src=a.jpg></lazy-image>" + loader("e.getAttribute('src')")),
    "custom element, no extension": case(
        "<x-img id=e src=/get?id=1></x-img>" + loader("e.getAttribute('src')"), "/get?id=1"
    ),
    "custom attribute": case("<hero-banner id=e image=/a.jpg></hero-banner>" + loader("e.getAttribute('image')")),
    "component's JSON": case(
        """<astro-island id=e props='{"photo":[0,"/a.jpg"]}'></astro-island>"""
        + loader("JSON.parse(e.getAttribute('props')).photo[1]")
    ),
    "relative data-src on a div": case("<div id=e data-src=a.jpg></div>" + loader("e.dataset.src")),
    "relative lazy attribute": case("<img id=e lazy-src=a.jpg>" + loader("e.getAttribute('lazy-src')")),
    "deep nesting": case("<div>" * 3000 + "<img src=a.jpg>"),
    "deep nesting and controls": case("<b>" * 3000 + "<img src='\x0ba.jpg' alt='\x01'>"),
    "deep nesting and SVG": case("<b>" * 3000 + "<svg><image xlink:href=a.jpg width=9 height=9 /></svg>"),
    "after </html>": case("<html><body></body></html><img src=a.jpg>"),
    "second document": case("<html><p>a</p></html><html><head><base href=/b/></head><img src=a.jpg>", "/b/a.jpg"),
    "second body": case("<body><p>a<body background=a.jpg>"),
    "html attributes late": case("<p>a<html style='background:url(a.jpg)'>"),
    "text before the markup": case("Warning: a fault in line 3\n<html><img src=a.jpg>"),
    "text before, no type": case("\n<p>Warning<img src=a.jpg>", content_type=""),
    "two content types": case("Warning<img src=a.jpg>", content_type="text/plain, text/html"),
    "feed-like first tag": case("<feed><img src=a.jpg></feed>"),
    "NUL": case("\0<p>a\0b<img src=a.jpg>"),
    "many attributes": case("<img " + " ".join(f"a{number}" for number in range(600)) + " src=a.jpg>"),
    "repeated attribute": case("<img src=a.jpg src=b.jpg>"),
    "no spaces": case('<img/alt="x"src="a.jpg"/>'),
    "line breaks and entities in a URL": case("<img src=' &#47;a\n.j\tpg '>"),
    "backslashes": case("<img src='\\b\\..\\a.jpg'>"),
    "encoded dots": case("<img src='/b/%2e%2E/a.jpg'>"),
    "short comments": case("<!--><img src=a.jpg><!-- x --!><img src=b.jpg><!-- -->", "/a.jpg /b.jpg"),
    "conditional comments": case("<![if !IE]><img src=a.jpg><![endif]><!--[if IE]><img src=b.jpg><![endif]-->"),
    "CDATA": case("<![CDATA[ > <img src=a.jpg> ]]>"),
    "script in a script": case("<script><!--<script></script><img src=b.jpg>--></script><img src=a.jpg>"),
    "self-closed script": case("<script src='data:,'/><img src=b.jpg></script><img src=a.jpg>"),
    "self-closed in SVG": case("<svg><title/><style/><script/></svg><img src=a.jpg>"),
    "unclosed in SVG": case("<svg><title>Icon</svg><img src=a.jpg>"),
    "unclosed style in SVG": case("<svg><style>p{}</svg><img src=a.jpg>"),
    "foreignObject": case("<svg><foreignObject width=9 height=9><img src=a.jpg></foreignObject></svg>"),
    "in a table": case("<table background=a.jpg><img src=b.jpg><tr><td>a</table>", "/a.jpg /b.jpg"),
    "in the head": case("<head><img src=a.jpg><title>A</title></head>"),
    "raw text": case(
        "<img src=a.jpg><xmp><img src=b.jpg></xmp><noembed><img src=c.jpg></noembed><plaintext><img src=d>"
    ),
    "shadow tree": case("<div><template shadowrootmode=open><img src=a.jpg></template></div>"),
    "base in a template": case("<template><base href=/b/></template><img src=a.jpg>"),
    "base in noscript": case("<noscript><base href=/b/></noscript><img src=a.jpg>"),
    "wrapped source": case("<picture><source srcset=a.jpg><img></picture>"),
    "source of an unknown type": case(
        "<picture><source type=image/vnd.ms-photo srcset=a.jxr><img src=a.jpg></picture>"
    ),
    "source for print": case("<picture><source media=print srcset=b/a.jpg><img src=a.jpg></picture>"),
    "CSS variable": case("<p style='--i:url(a.jpg);background:var(--i)'>a"),
    "CSS escapes": case("<p style='background:u\\72l(a\\2e jpg)'>a"),
    "CSS left open": case("<p style='background:url(a.jpg'>a"),
    "CSS string left open": case("""<p style="background:url('a.jpg">a"""),
    "CSS in comment marks": case("<style><!-- p{background:url( 'a.jpg' )} --></style><p>a"),
    "undeclared Latin-1": case("<p>Un été à Genève<img src=é.jpg>".encode("cp1252"), "/%C3%A9.jpg", "text/html"),
    "late meta charset": case(
        f"<head><!--{'x' * 5000}--><meta charset=koi8-r></head><img src=я.jpg>".encode("koi8-r"),
        "/%D1%8F.jpg",
        "text/html",
    ),
    "meta says UTF-16": case("<meta charset=utf-16><img src=a.jpg>", content_type="text/html"),
    "UTF-16 by its header": case("<img src=a.jpg>".encode("utf-16-le"), content_type="text/html; charset=utf-16"),
    "UTF-16 by its mark": case("\ufeff<img src=a.jpg>".encode("utf-16-be")),
    "invalid UTF-8": case(b"<p>\xe2<img src=a.jpg>\xff"),
    "query beyond the encoding": case(
        "<img src='a.jpg?&#x5199;'>", "/a.jpg?%26%2320889%3B", "text/html; charset=latin1"
    ),
    "XHTML": case(
        f"{XHTML}<head><script/><title/></head><body><img src='a.jpg'/></body></html>",
        content_type="application/xhtml+xml",
    ),
    "SVG with a picture": case(
        f"{SVG}<image x:href='a.jpg' width='9' height='9'/></svg>", content_type="image/svg+xml"
    ),
}


@pytest.fixture(scope="module")
def browser_page():
    if not find_chromium():
        pytest.skip("Chromium is not installed")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(**launch_options()).new_page()


@pytest.mark.parametrize("name", CASES)
def test_the_harvester_finds_what_is_shown(name):
    body, shown, content_type = CASES[name]
    found = harvest(Capture("http://site.test/page", body, headers=[("Content-Type", content_type)]))
    assert sorted({one.url.removeprefix("http://site.test") for one in found.sightings} - {"/page"}) == shown


def test_chromium_shows_just_those_pictures(browser_page, web):
    site, picture, asked = web(), jpeg(1, (32, 32)), {}
    site["*"] = Reply(picture, headers={"Content-Type": "image/jpeg", "Cache-Control": "no-store"})
    for number, (name, (body, _, content_type)) in enumerate(CASES.items()):
        site[f"/page{number}"] = Reply(body, headers={"Content-Type": content_type})
        browser_page.goto("about:blank")
        browser_page.goto(site.url(f"/page{number}"))
        asked[name] = sorted(
            {one.target for one in site.requests if one.headers.get("Referer") == site.url(f"/page{number}")}
            - {"/favicon.ico"}
        )
    assert {name: shown for name, shown in asked.items() if shown != CASES[name][1]} == {}
