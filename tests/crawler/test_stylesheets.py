import pytest
from hypothesis import given
from hypothesis import strategies as st

from backends.web.captures import Capture
from crawler.fetching.stylesheets import StylesheetPictures
from crawler.harvest import harvest

PAGE = b'<body><div id="top" class="hero md:wide"></div><script>menu.className = "open"</script>'


def shown(css, page=PAGE):
    sheet = Capture("https://example.org/site.css", css.encode(), headers=[("Content-Type", "text/css")])
    return [sighting.url for sighting in StylesheetPictures(sheet, harvest(sheet).sightings).shown_in(page)]


@pytest.mark.parametrize(
    "selector",
    ["body", "#top", ".absent, .hero::before", ".js .hero.loaded", ".open", "div:not(.absent)", r".md\:wide",
     'a[href$=".pdf"]', "/* see a.absent */ div", "@import 'a.css'; div", ":is(.absent, :not(.hero))"],
)  # fmt: skip
def test_a_rule_that_may_fit_the_page_gives_its_picture(selector):
    assert shown(selector + " { background: url(a.jpg) }") == ["https://example.org/a.jpg"]


@pytest.mark.parametrize(
    "css", [".absent { %s }", ".hero > #absent { %s }", "@media (min-width: 1.5em) { p {} .absent:hover { %s } }"]
)
def test_a_rule_for_other_pages_does_not(css):
    assert shown(css % "background: url(a.jpg)") == []


def test_one_fitting_rule_is_enough():
    assert len(shown(".absent { background: url(a.jpg) } .hero { background: url(a.jpg) }")) == 1


@given(st.lists(st.sampled_from([*"{}();,[]\"' ", "url(a.jpg)", ".hero", "/*", "*/", "div", "@media"])).map("".join))
def test_a_page_with_every_name_gets_every_picture(css):
    assert shown(css, css.encode()) == shown(css, "utf-16".encode("utf-16"))
