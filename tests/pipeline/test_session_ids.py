"""Session ids that no list names, through the real processes."""

import itertools
import random
import re
import uuid

import pytest

from crawler.control.crawls import Crawls
from tests.support.pictures import jpeg
from tests.support.pipeline import page
from tests.support.web import Reply

PATHS = ["/", "/shop", "/about", "/news", "/contact"]
HEX = "[a-f0-9]{32}"
_works = itertools.count(100)


class Shop:
    """Five pages that link to each other with a session id. /shop shows the copy."""

    def __init__(self, site, work, spelling, habit):
        self.spelling, self.habit = spelling, habit
        self._random = random.Random(1)
        self.clients_id = self._new_id()
        self._requests = itertools.count()
        site["*"], site["/robots.txt"], site["/copy.jpg"] = self._answer, "User-agent: *\nDisallow: /cart", jpeg(work)
        site.pages |= {f"/banner{number}.jpg": jpeg(number) for number in range(2)}

    def _new_id(self):
        return f"{self._random.getrandbits(128):032x}"

    def _answer(self, request):
        given = next(iter(re.findall(HEX, request.target)), None)
        path = next((path for path in PATHS if request.target in (path, self.spelling.format(path, given))), None)
        if not path or (self.habit == "required" and not given and path != "/"):
            return Reply(status=404)
        if self.habit == "redirects" and not given:
            return Reply(status=301, headers={"Location": self.spelling.format(path, self._new_id())})
        session = {"per_page": self._new_id(), "per_client": self.clients_id}.get(self.habit, given or self._new_id())
        links = [self.spelling.format(to, self._new_id() if self.habit == "per_link" else session) for to in PATHS]
        if self.habit == "untidy":
            links[:0] = [self.spelling.format(to, session) for to in ("/cart", "/broken")]
        number = next(self._requests)
        noise = f" Visitor {number} " + page(f"/banner{number % 2}.jpg") if self.habit == "noisy" else ""
        return f"<title>{path}</title>{noise}" + page(*["/copy.jpg"] * (path == "/shop"), links=links)


@pytest.mark.parametrize(
    ("spelling", "habit"),
    [
        *(("{}?XTCsid={}", habit) for habit in ("per_page", "per_link", "per_client", "redirects", "noisy", "untidy")),
        ("{}?{}", "kept"),
        ("{};visitor={}", "per_page"),
        ("/{1}{0}", "per_page"),
        ("/{1}{0}", "redirects"),
        ("/s/{1}{0}", "kept"),
        ("{}?k={}", "required"),
    ],
)
def test_one_copy_is_one_finding_in_every_crawl(pipeline, web, spelling, habit):
    site, work = web(), next(_works)
    owner, shop = pipeline.owner(work=jpeg(work)), Shop(site, work, spelling, habit)
    for _ in range(2):
        site.requests.clear()
        pipeline.crawl(site.url(), max_pages=60)
        (finding,) = pipeline.findings(owner)
        assert finding.is_present and len(site.requests) < 40
        assert habit == "required" or finding.page_url == site.url("/shop")
        shop.clients_id = uuid.UUID(int=work).hex
    pipeline.crawl(finding.page_url, purpose="revisit")
    (revisited,) = pipeline.findings(owner)
    assert revisited.is_present and revisited.last_seen > finding.last_seen


def test_a_seed_copied_from_a_browser_loses_its_session_id(pipeline, web):
    site, work = web(), next(_works)
    owner = pipeline.owner(work=jpeg(work))
    Shop(site, work, "{}?XTCsid={}", "per_page")
    for session in (1, 2):
        pipeline.crawl(site.url(f"/shop?XTCsid={session:032x}"))
    assert [finding.page_url for finding in pipeline.findings(owner)] == [site.url("/shop")]


@pytest.mark.parametrize("spelling", ["/photo?id={}", "/photo/{}"])
@pytest.mark.parametrize("home_links", ["all", "one_at_random"])
def test_pages_that_a_token_names_stay_apart(pipeline, web, spelling, home_links):
    site, work, chance = web(), next(_works), random.Random(2)
    owner = pipeline.owner(work=jpeg(work))
    ids = [f"{chance.getrandbits(128):032x}" for _ in range(6)]
    featured = itertools.cycle(ids)

    def linking(*chosen):
        return [link for each in chosen for link in (spelling.format(each), f"/comments?id={each}")]

    site["/"] = lambda _: page(links=linking(*ids) if home_links == "all" else linking(next(featured)))
    for number, each in enumerate(ids):
        site[spelling.format(each)] = "<title>Photo</title>" + page(f"/{each}.jpg", links=linking(ids[number - 1]))
        site[f"/{each}.jpg"] = jpeg(work)
    # Without an id, the site shows its first photo.
    site["/photo"], site["/comments"] = site.pages[spelling.format(ids[0])], "No comments yet"
    crawl = pipeline.crawl(site.url())
    assert {found.page_url for found in pipeline.findings(owner)} == {site.url(spelling.format(each)) for each in ids}
    assert {url["status"] for url in Crawls(pipeline.backends).urls(crawl["id"])} == {"fetched"}
