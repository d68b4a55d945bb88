import pytest

from backends.web.captures import Capture
from crawler.harvest import harvest

SITE = "https://example.org"


def harvested(markup, *headers):
    return harvest(Capture(f"{SITE}/", markup.encode(), 200, [("Content-Type", "text/html"), *headers]))


@pytest.mark.parametrize(
    ("markup", "link"),
    [
        ("<a href=/a><div><img src=p.jpg></div></a>", "/a"),
        ("<a href=/a style='background-image: url(p.jpg)'></a>", "/a"),
        ("<div><div><img src=p.jpg></div><h3><a href=/a>A</a></h3></div><div><h3><a href=/b>B</a></h3></div>", "/a"),
        ("<article><h2><a href=/a>A</a></h2><div><p><a href=p.jpg><img src=p.jpg></a></div></article>", "/a"),
        ("<li><img src=p.jpg><p>Words <a href=/a>Read more</a></li>", "/a"),
        ("<meta property=og:image content=p.jpg><a href=/a><img src=p-300x200.jpg></a>", "/a"),
        ("<article><h1>A</h1><img src=p.jpg><h3><a href=/b>Related</a></h3></article>", ""),
        ("<div><img src=p.jpg><h3><a href=/a>A</a></h3><h3><a href=/b>B</a></h3></div>", ""),
        ("<img src=p.jpg><a href=/a><img src=p.jpg></a>", ""),
    ],
)
def test_the_page_that_a_picture_is_a_teaser_for(markup, link):
    assert harvested(markup).sightings[0].link == (link and SITE + link)


def test_a_canonical_link_counts_in_the_head_or_a_header_but_not_in_the_body():
    assert harvested("<link rel=canonical href=/a><p>Words").canonical == f"{SITE}/a"
    assert harvested("<p>Words", ("Link", '</s>; rel=preload, </a>; rel="canonical"')).canonical == f"{SITE}/a"
    assert harvested("<p>Words<link rel=canonical href=/a>").canonical == ""
