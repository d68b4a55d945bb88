"""What a crawl makes of a site. One crawler process serves all these tests."""

import gzip
import itertools
import json
import threading
import time
import uuid

import pytest

from backends.settings import Settings
from backends.startup import connect
from crawler.rendering.chromium import find_chromium
from crawler.scheduling.frontier import Frontier
from crawler.urls.traps import MAX_BARREN_CALENDAR_PAGES, NEAR_HOPS
from rights.accounts.owners import Owners
from tests.conftest import _emptied
from tests.support.crawlers import Crawling, crawler_process, links
from tests.support.waiting import eventually
from tests.support.web import Reply, Site

ALLOWED = "127.1.0.0/16"
_hosts = (f"127.1.{n // 250}.{n % 250 + 1}" for n in itertools.count())


@pytest.fixture(scope="module")
def proxy():
    site = Site(next(_hosts))
    yield site
    site.close()


@pytest.fixture(scope="module")
def settings(store, tmp_path_factory):
    """One home for the whole module, since the crawler reads the crawls from the database in it."""
    emptied = _emptied(store, tmp_path_factory.mktemp("spider"), None)
    with connect(emptied):
        yield emptied


@pytest.fixture(scope="module", autouse=True)
def crawler(settings, proxy):
    unhurried = {"lease_seconds": 600, "fetch_seconds": 600}
    settings = Settings(**settings.model_dump() | unhurried | {"allow_networks": ALLOWED})
    with crawler_process(settings, http_proxy=proxy.url(), HTTP_PROXY=proxy.url(), no_proxy="", NO_PROXY="") as process:
        yield process


@pytest.fixture
def new_site(web):
    """Each on an address of its own, since the crawler remembers robots.txt from test to test."""
    return lambda: web(next(_hosts))


@pytest.fixture
def site(new_site):
    return new_site()


def moved(target, status=302):
    return Reply(status=status, headers={"Location": target})


def sitemap(*pages):
    entries = "".join(
        f"<url><loc>{url}</loc><image:image><image:loc>{url}.jpg</image:loc></image:image></url>" for url in pages
    )
    return (
        '<urlset xmlns="http://www.sitemaps.org/schemas/sitemap/0.9" '
        f'xmlns:image="http://www.google.com/schemas/sitemap-image/1.1">{entries}</urlset>'
    )


def test_every_page_is_fetched_once_and_ends_with_a_status(backends, site, new_site, proxy):
    other = new_site()
    site["/robots.txt"] = "User-agent: *\nDisallow: /private"
    site["/"] = links("/a", "/a#top", "/a?utm_source=x", "/gone", "/locked", "/private", "/skip", other.url())
    site["/a"] = f'<title>A</title><img src="{other.url("/cdn.jpg")}" alt="Lake"><a href="/">home</a>'
    site["/locked"] = Reply("<img src=/no.jpg>", 403)
    crawl = Crawling(backends, site.url(), exclude=["/skip$"]).wait()

    assert crawl.statuses(site) == {
        "/": "fetched",
        "/a": "fetched",
        "/gone": "not_found",
        "/locked": "http_error",
        "/private": "robots_forbidden",
        "/skip": "excluded",
        other.url(): "off_site",
    }
    assert sorted(request.target for request in site.requests) == ["/", "/a", "/gone", "/locked", "/robots.txt"]
    assert not other.requests and not proxy.requests
    assert site.asked("/a")[0].headers["User-Agent"] == backends.settings.user_agent
    assert crawl.pictures(site) == {"/": set(), "/a": {other.url("/cdn.jpg")}, "/gone": set(), "/locked": set()}
    # The refusal is passed on so that findings there show as blocked. It must never count as a removal.
    assert [visit.page_url for visit in crawl.visits if not visit.complete] == [site.url("/locked")]
    visit = next(visit for visit in crawl.visits if visit.sightings)
    assert (visit.title, visit.sightings[0].alt, visit.page.address) == ("A", "Lake", site.host)


def test_depth_and_page_limits(backends, site):
    site["*"] = lambda request: links(*(f"{request.path.rstrip('/')}/{n}" for n in range(3)))
    for depth, pages in [(0, {"fetched": 1, "too_deep": 3}), (2, {"fetched": 13, "too_deep": 27})]:
        crawl = Crawling(backends, site.url(), depth=depth).wait()
        assert crawl.crawls.describe(crawl.id)["pages"] == pages
    crawl = Crawling(backends, site.url(), max_pages=6).wait()
    assert crawl.crawls.describe(crawl.id)["pages"] == {"fetched": 6, "page_limit": 13}


def test_scope_any_leaves_the_site(backends, site, new_site):
    other = new_site()
    site["/"], other["/"] = links(other.url()), "<img src=/a.jpg>"
    assert Crawling(backends, site.url(), scope="any").wait().pictures(other)["/"] == {"/a.jpg"}


def test_nofollow_pages_give_their_pictures_but_not_their_links(backends, site):
    site["/"] = '<meta name="robots" content="nofollow"><img src=/a.jpg><a href=/next>next</a>'
    crawl = Crawling(backends, site.url()).wait()
    assert (crawl.pictures(site), crawl.statuses(site)["/next"]) == ({"/": {"/a.jpg"}}, "nofollow")


def test_robots_and_the_guard_see_every_redirect(backends, site, web):
    outside = web("127.0.0.1")
    site["/robots.txt"] = "User-agent: *\nDisallow: /private"
    targets = {"/old": "/new", "/sly": "/private", "/in": outside.url(), "/file": "file:///x", "/p": "/q", "/q": "/p"}
    for path, target in targets.items():
        site[path] = moved(target)
    site["/"] = links("/old", "/sly", "/in", "/file", "/p")
    site["/new"] = '<img src=/a.jpg><link rel=stylesheet href="/in"><iframe src="/sly"></iframe>'
    crawl = Crawling(backends, site.url(), scope="any").wait()

    assert crawl.statuses(site) == {
        **dict.fromkeys(("/old", "/sly", "/in", "/p"), "redirected"),
        **dict.fromkeys(("/", "/new"), "fetched"),
        "/private": "robots_forbidden",
        outside.url(): "address_refused",
        "/file": "bad_url",
        "/q": "too_many_redirects",
    }
    assert crawl.pictures(site) == {"/": set(), "/new": {"/a.jpg"}}
    assert not outside.requests and not site.asked("/private")


def test_a_seed_that_moved_takes_the_crawl_along_and_another_page_does_not(backends, site, new_site):
    home, third = new_site(), new_site()
    site["/"], home["/"], home["/a"] = moved(home.url(), 301), links("/a"), moved(third.url())
    statuses = Crawling(backends, site.url(), max_pages=2).wait().statuses(home)
    assert statuses == {site.url(): "redirected", "/": "fetched", "/a": "redirected", third.url(): "off_site"}


def test_session_ids_neither_trap_the_crawl_nor_reach_the_findings(backends, site):
    def page(request):
        if "PHPSESSID" not in request.query:
            return moved(f"{request.path}?PHPSESSID={uuid.uuid4().hex}")
        return "<img src=/a.jpg>" + links(f"/?sid={uuid.uuid4().hex}", f"/shop;jsessionid={uuid.uuid4().hex}")

    site["/"] = site["/shop"] = page
    assert Crawling(backends, site.url()).wait().pictures(site) == {"/": {"/a.jpg"}, "/shop": {"/a.jpg"}}


def test_a_calendar_and_a_loop_end_while_a_long_gallery_is_read_whole(backends, site):
    last = 2 * MAX_BARREN_CALENDAR_PAGES
    site["/"] = links("/events?month=0", "/loop/", "/gallery?month=0")
    site["/events"] = lambda request: "<img src=/logo.png>" + links(f"?month={int(request.query['month']) + 1}")
    site["/gallery"] = lambda request: (
        f"<img src=/{request.query['month']}.jpg>" + links(f"?month={min(int(request.query['month']) + 1, last)}")
    )
    site["*"] = links("again/")
    crawl = Crawling(backends, site.url()).wait()

    assert len(site.asked("/gallery")) == last + 1
    assert len(site.asked("/events")) <= MAX_BARREN_CALENDAR_PAGES + NEAR_HOPS
    assert sorted(url[:5] for url, status in crawl.statuses(site).items() if status == "trap") == ["/even", "/loop"]


def test_sitemaps_named_in_robots_txt_reach_pages_that_no_link_does(backends, site, new_site):
    other = new_site()
    site["/robots.txt"] = f"Sitemap: {site.url('/index.xml')}"
    site["/index.xml"] = (
        '<sitemapindex xmlns="http://www.sitemaps.org/schemas/sitemap/0.9">'
        f"<sitemap><loc>{site.url('/map.xml.gz')}</loc></sitemap></sitemapindex>"
    )
    site["/map.xml.gz"] = gzip.compress(sitemap(site.url("/hidden"), other.url("/framed")).encode())
    site["/"], site["/hidden"] = "Home", "<img src=/own.jpg>"

    assert Crawling(backends, site.url(), depth=0).wait().pictures(site) == {"/": set()}
    crawl = Crawling(backends, site.url()).wait()
    assert crawl.pictures(site)["/hidden"] == {"/own.jpg", "/hidden.jpg"}
    # A sitemap cannot put a picture on another site's page.
    assert other.url("/framed") not in crawl.pictures(site)
    assert [visit.complete for visit in crawl.visits if visit.page is None] == [False]


def test_the_page_limit_also_holds_for_what_a_sitemap_tells(backends, site):
    site["/map.xml"] = sitemap(*(site.url(f"/{n}") for n in range(10)))
    assert set(Crawling(backends, site.url("/map.xml"), max_pages=3).wait().pictures(site)) == {"/map.xml", "/0", "/1"}


def test_pictures_of_stylesheets_and_frames_belong_to_the_page_that_shows_them(backends, site, new_site):
    cdn = new_site()
    sheet = f'<link rel="stylesheet" href="{cdn.url("/css/site.css")}">'
    site["/"] = sheet + '<div class="hero"></div><iframe src="/frame"></iframe>' + links("/plain")
    site["/plain"] = sheet + '<link rel="stylesheet" href="/missing.css">'
    site["/frame"] = '<img src="framed.jpg"><iframe src="/frame"></iframe>' + links("/deep")
    site["/deep"] = "Deep"
    cdn["/css/site.css"] = '@import "more.css"; .hero { background: url(hero.jpg) }'
    cdn["/css/more.css"] = '@import "site.css"; body { background: url(../paper.jpg) }'
    crawl = Crawling(backends, site.url()).wait()

    assert crawl.pictures(site) == {
        "/": {cdn.url("/css/hero.jpg"), cdn.url("/paper.jpg"), "/framed.jpg"},
        "/plain": {cdn.url("/paper.jpg")},
        "/deep": set(),
    }
    assert len(cdn.asked("/css/site.css")) == 1
    assert all(visit.complete for visit in crawl.visits)


def test_a_page_whose_stylesheet_fails_is_not_taken_as_complete(backends, site):
    site["/"], site["/a.css"] = '<link rel="stylesheet" href="/a.css"><img src=/a.jpg>', Reply(status=500)
    crawl = Crawling(backends, site.url()).wait()
    assert (crawl.statuses(site), crawl.pictures(site)) == ({"/": "partly_read"}, {"/": {"/a.jpg"}})
    assert not crawl.visits[0].complete


@pytest.mark.parametrize("tag", ["<iframe src={}></iframe>", "<link rel=stylesheet href={}>"])
def test_a_part_that_is_withheld_leaves_its_page_incomplete(backends, site, tag):
    withheld = {
        "blank": Reply(" "),
        "accepted": Reply("<p>Soon", 202),
        "challenge": Reply("<html><title>Just a moment...</title>", headers={"Content-Type": "text/html"}),
        "unauthorized": Reply(status=401),
        "forbidden": Reply(status=403),
    }
    for name, reply in (withheld | {"gone": Reply(status=404), "plain": Reply("p {color: red}")}).items():
        site[f"/{name}"], site[f"/{name}.part"] = "<img src=/a.jpg>" + tag.format(f"/{name}.part"), reply
    crawl = Crawling(backends, *(site.url(f"/{name}") for name in (*withheld, "gone", "plain"))).wait()

    statuses = {f"/{name}": "partly_read" for name in withheld} | {"/gone": "fetched", "/plain": "fetched"}
    assert crawl.statuses(site) == statuses
    assert crawl.pictures(site) == {path: {"/a.jpg"} for path in statuses}
    assert {visit.page_url for visit in crawl.visits if visit.complete} == {site.url("/gone"), site.url("/plain")}


def test_a_frame_with_a_picture_is_no_challenge_and_an_oversized_one_spares_its_page(backends, site):
    site["/"], site["/frame"] = "<iframe src=/frame></iframe>", "<title>Just a moment</title><img src=/b.jpg>"
    site["/big"], site["/huge"] = "<img src=/a.jpg><iframe src=/huge></iframe>", "<html>" + " " * (33 << 20)
    crawl = Crawling(backends, site.url(), site.url("/big")).wait()
    assert crawl.statuses(site) == {"/": "fetched", "/big": "partly_read"}
    assert crawl.pictures(site) == {"/": {"/b.jpg"}, "/big": {"/a.jpg"}}


def test_passing_faults_are_retried_and_lasting_ones_are_named(backends, site, new_site):
    closed = new_site()
    closed["/robots.txt"] = Reply(status=503)
    replies = iter([Reply(status=502), Reply(iter([b"<p>cut"]), headers={"Content-Length": 99}), "<img src=/a.jpg>"])
    site["/flaky"], site["/broken"] = lambda _: next(replies), Reply(status=500)
    site["/endless"] = Reply(itertools.repeat(b"x" * (1 << 20)))
    site["/bomb"] = Reply(gzip.compress(bytes(40 << 20), 1), headers={"Content-Encoding": "gzip"})
    crawl = Crawling(backends, *map(site.url, ("/flaky", "/broken", "/endless", "/bomb")), closed.url()).wait()

    assert crawl.statuses(site) == {
        "/flaky": "fetched",
        "/broken": "http_error",
        "/endless": "too_large",
        "/bomb": "too_large",
        closed.url(): "robots_unreachable",
    }
    assert crawl.pictures(site) == {"/flaky": {"/a.jpg"}}
    assert len(site.asked("/broken")) == 3 and not closed.asked("/")


def test_retry_after_is_obeyed(backends, site, new_site):
    times, stern = [], new_site()

    def limited(_):
        times.append(time.time())
        return Reply(status=429, headers={"Retry-After": 2}) if len(times) == 1 else "Welcome"

    site["/"], stern["/"] = limited, Reply(status=503, headers={"Retry-After": 80_000})
    crawl = Crawling(backends, site.url(), stern.url()).wait()
    assert crawl.statuses(site) == {"/": "fetched", stern.url(): "rate_limited"}
    assert times[1] - times[0] > 1.9  # A lower bound, which a slow machine cannot break.
    assert len(stern.asked("/")) == 1


def test_crawl_delay_holds_back_its_own_host_only(backends, site, new_site):
    slow = new_site()
    slow["/robots.txt"], slow["*"] = "User-agent: *\nCrawl-delay: 800", links("/1", "/2")
    site["/"], site["*"] = links("/1", "/2"), "Page"
    crawl = Crawling(backends, slow.url(), site.url())
    eventually(lambda: crawl.crawls.describe(crawl.id)["pages"] == {"fetched": 4, "queued": 2})
    assert [request.path for request in slow.requests] == ["/robots.txt", "/"]


def test_a_host_that_hangs_gets_few_requests_and_stalls_no_other(backends, site, new_site):
    hanging, released = new_site(), threading.Event()
    hanging["/robots.txt"], hanging["*"] = "", lambda _: released.wait() and "Late"
    site["/"], site["*"] = links(*map(str, range(20))), "Page"
    crawl = Crawling(backends, *(hanging.url(f"/{n}") for n in range(200)), site.url())
    try:
        eventually(lambda: crawl.crawls.describe(crawl.id)["pages"].get("fetched") == 21)
        assert len(hanging.requests) <= 1 + backends.settings.host_concurrency
    finally:
        crawl.crawls.cancel(crawl.id)
        released.set()


def test_a_paused_crawl_fetches_nothing_new_until_resumed(backends, site, new_site):
    paused, other = threading.Event(), new_site()
    site["/"], site["/next"], other["/"] = lambda _: paused.wait() and links("/next"), "Next", "Other"
    crawl = Crawling(backends, site.url())
    eventually(lambda: site.asked("/"))
    crawl.crawls.pause(crawl.id)
    paused.set()
    eventually(lambda: crawl.statuses(site) == {"/": "fetched", "/next": "queued"})
    Crawling(backends, other.url()).wait()
    assert not site.asked("/next")
    crawl.crawls.resume(crawl.id)
    assert crawl.wait().statuses(site)["/next"] == "fetched"


@pytest.mark.parametrize("purpose", ["revisit", "lookback"])
def test_a_revisit_reads_just_its_pages(backends, site, purpose):
    site["/robots.txt"] = f"Sitemap: {site.url('/map.xml')}"
    site["/a"], site["/b"] = "<img src=/a.jpg>" + links("/c"), Reply(status=410)
    crawl = Crawling(backends, site.url("/a"), site.url("/b"), purpose=purpose).wait()
    assert crawl.statuses(site) == {"/a": "fetched", "/b": "not_found"}
    assert sorted((visit.page.status, visit.complete) for visit in crawl.visits) == [(200, True), (410, True)]


def test_a_portfolio_carries_its_owner_and_takes_nothing_from_foreign_frames(backends, site, new_site):
    advertiser = new_site()
    site["/"], advertiser["/"] = f'<img src=/a.jpg><iframe src="{advertiser.url()}"></iframe>', "<img src=/ad.jpg>"
    owner = Owners(backends).add("Studio")
    crawl = Crawling(backends, site.url(), purpose="portfolio", owner_id=owner.id, delay=0.01).wait()
    assert crawl.pictures(site) == {"/": {"/a.jpg"}}
    assert (crawl.visits[0].portfolio_of, crawl.visits[0].delay) == (owner.id, 0.01)


def test_a_local_list_of_urls_is_a_source(backends, site, tmp_path):
    site["/a"], site["/b"] = "<img src=/a.jpg>", "<img src=/b.jpg>"
    (good := tmp_path / "my list.txt").write_text(f"{site.url('/a')}\n{site.url('/b')}\n")
    (bad := tmp_path / "bad.txt").write_text("<html>")
    crawl = Crawling(backends, good.as_uri(), bad.as_uri(), source="urls").wait()
    assert crawl.pictures(site) == {"/a": {"/a.jpg"}, "/b": {"/b.jpg"}}
    assert crawl.statuses(site)[bad.as_uri()] == "source_failed"


def test_a_source_is_paged_until_the_page_limit(backends, site):
    def products(request):
        names = [f"p{request.query['page']}{letter}" for letter in "ab"]
        found = [{"handle": name, "title": name, "images": [{"src": site.url(f"/{name}.jpg")}]} for name in names]
        return json.dumps({"products": found})

    site["/products.json"] = products
    crawl = Crawling(backends, site.url(), source="shopify", max_pages=3).wait()
    assert crawl.pictures(site) == {f"/products/{name}": {f"/{name}.jpg"} for name in ("p1a", "p1b", "p2a")}
    assert len(site.asked("/products.json")) == 2


@pytest.mark.skipif(not find_chromium(), reason="Chromium is not installed")
def test_rendering_finds_what_scripts_add(backends, site):
    site["/"] = "<body><script>document.body.append(Object.assign(new Image(), {src: '/la' + 'te.jpg'}))</script>"
    crawl = Crawling(backends, site.url(), render=True).wait()
    assert crawl.pictures(site) == {"/": {"/late.jpg"}}
    assert crawl.visits[0].screenshot and len(site.asked("/")) == 1


def test_a_frontier_that_is_made_again_is_offered_its_links_again(backends, site):
    has_lost_it = threading.Event()
    site["/"], site["/a"], site["/b"] = links("/a"), lambda _: has_lost_it.wait() and links("/b"), "Last"
    crawl = Crawling(backends, site.url())
    eventually(lambda: crawl.statuses(site).get("/") == "fetched")
    Frontier(backends, crawl.id, crawl.crawls.get(crawl.id).spec).delete()
    crawl.crawls.advance(time.time())
    eventually(lambda: crawl.statuses(site).get("/") == "fetched")
    has_lost_it.set()
    assert crawl.wait().statuses(site) == dict.fromkeys(("/", "/a", "/b"), "fetched")
