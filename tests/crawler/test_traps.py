import pytest

from crawler.control.crawls import Crawls, CrawlSpec
from crawler.scheduling.frontier import FrontierEntry
from crawler.urls.traps import MAX_BARREN_PAGES, NEAR_HOPS, TrapDetector, is_runaway, url_shape

SITE = "https://example.org"


@pytest.fixture
def traps(backends):
    return TrapDetector(backends, Crawls(backends).start(CrawlSpec(seeds=[SITE])).id)


@pytest.mark.parametrize(
    ("path", "expected"),
    [("/a/b" * 4, True), ("/?" + "x=1&" * 4, True), ("/" + "x" * 2000, True), ("/a/b/a/b", False), ("/0/0/0/0", False)],
)
def test_runaway_urls(path, expected):
    assert is_runaway(SITE + path) == expected


def test_pages_of_one_template_share_a_shape():
    groups = [("/tag/sea", "/tag/sky/"), ("/2024/05/a", "/2019/11/b"), ("/f?a=1&b=2", "/f?b=3&a=4"), ("/x1", "/y")]
    shapes = [{url_shape(SITE + path) for path in group} for group in groups]
    assert all(len(shape) == 1 for shape in shapes) and len(set.union(*shapes)) == len(groups)


def test_a_picture_is_new_only_on_its_first_page(traps):
    assert [traps.observe(FrontierEntry(SITE + path), ["logo.png"]) for path in ("/a", "/b", "/a")] == [
        True,
        False,
        True,
    ]


def test_a_barren_run_ends_far_links_until_a_page_it_led_to_shows_something(traps):
    following, other = f"{SITE}/list/next", f"{SITE}/post/1"
    for n in range(MAX_BARREN_PAGES):
        assert not traps.among([following], NEAR_HOPS + 1)
        traps.observe(FrontierEntry(f"{SITE}/list/{n}"), [])
    assert traps.among([following, other], NEAR_HOPS + 1) == {following}
    assert not traps.among([following], NEAR_HOPS)
    traps.observe(FrontierEntry(other, parent_shape=url_shape(following)), ["new.jpg"])
    assert not traps.among([following], NEAR_HOPS + 1)
