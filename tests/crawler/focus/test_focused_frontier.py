import random
from collections import Counter
from dataclasses import replace

import pytest

from backends.errors import InputRefused
from backends.jobs.copy_reports import report_copy
from backends.jobs.ledger import NewJob
from backends.startup import connect
from backends.web.rate_limits import host_of
from copyhound.operations import stalls
from crawler.control.crawls import Crawls, CrawlSpec
from crawler.focus.frontier import FocusedFrontier, FocusPolicy, site_of
from crawler.scheduling.frontier import FrontierEntry, crawl_key
from rights.accounts.owners import Owners

SEED = "https://seed.org/"
# The clock plays no part unless a test makes it.
UNHURRIED = FocusPolicy(exploring_share=0, max_pause_seconds=3600, max_host_wait_seconds=3600)


@pytest.fixture
def opened(settings):
    with connect(settings.model_copy(update={"lease_seconds": 3600})) as backends:
        yield backends


class Focused:
    """A focused crawl whose seed has been read."""

    def __init__(self, backends, policy=UNHURRIED, max_pages=1000, **options):
        self.backends, self.crawls = backends, Crawls(backends)
        crawl = self.crawls.start(CrawlSpec(seeds=[SEED], scope="any", focus=True, max_pages=max_pages, **options))
        self.id, self.frontier = crawl.id, FocusedFrontier(backends, crawl.id, crawl.spec, policy)
        assert self.read() == [SEED]

    def offer(self, *urls, fit=0, on=None, depth=1):
        self.frontier.offer(on, {FrontierEntry(url, depth=depth): fit for url in urls})

    def claim(self, wanted=1):
        return [entry.url for entry in self.frontier.claim(wanted)]

    def read(self, pages=1, shows_copy=lambda url: False):
        read = []
        # One step looks at a bounded number of hosts, so like a crawler this asks again.
        while len(read) < pages and (entry := next((each for _ in range(3) for each in self.frontier.claim(1)), None)):
            self.frontier.finish(entry, "fetched")
            read.append(url := entry.url)
            if shows_copy(url):
                self.report(url)
        return read

    def report(self, url, picture=None, owner="anybody"):
        report_copy(self.backends, self.id, owner, url, picture or f"{url}.jpg")

    def run_out(self, part):
        if members := self.backends.redis.zrange(crawl_key(self.id, part), 0, -1):
            self.backends.redis.zadd(crawl_key(self.id, part), dict.fromkeys(members, 0))

    def parts(self):
        return {name.rpartition(":")[2] for name in self.backends.redis.scan_iter(crawl_key(self.id, "*"))}


def pages(host, count, start=0):
    return [f"https://{host}/{number}" for number in range(start, start + count)]


def hosts_of(urls):
    return Counter(map(host_of, urls))


def test_focus_needs_the_whole_web_and_is_off_in_a_stored_crawl_that_does_not_name_it():
    with pytest.raises(InputRefused, match='scope to "any"'):
        CrawlSpec.of(seeds=[SEED], focus=True)
    assert CrawlSpec.model_construct(seeds=[SEED], scope="any").focus is False


def test_links_that_fit_come_first_and_a_link_keeps_its_best_fit(opened):
    crawl = Focused(opened)
    crawl.offer("https://a.org/plain", "https://b.org/plain", "https://b.org/again")
    crawl.offer("https://c.org/fair", fit=0.5)
    crawl.offer("https://b.org/again", fit=1)
    crawl.offer("https://b.org/again", SEED)
    assert crawl.read(9) == ["https://b.org/again", "https://c.org/fair", "https://a.org/plain", "https://b.org/plain"]
    assert crawl.crawls.is_finished(crawl.id)


def test_a_late_report_draws_the_crawl_to_its_host_until_that_stops_yielding(opened):
    crawl = Focused(opened, max_pages=10_000)
    crawl.offer(*pages("a.org", 300), *pages("b.org", 300), *pages("c.org", 300))
    assert set(hosts_of(crawl.read(6)).values()) == {2}
    crawl.report("https://b.org/0")
    assert hosts_of(crawl.read(50)) == {"b.org": 50}
    assert hosts_of(crawl.read(150)).keys() == {"a.org", "b.org", "c.org"}


def test_the_links_of_a_page_with_a_copy_go_ahead_although_the_report_comes_after_them(opened):
    crawl = Focused(opened)
    crawl.offer("https://a.org/", on="https://other.org/")
    crawl.offer("https://b.org/", on=SEED)
    crawl.report(SEED)
    assert crawl.read(2) == ["https://b.org/", "https://a.org/"]


def test_a_repeated_report_counts_once_and_a_repeated_picture_little(opened):
    crawl = Focused(opened)
    crawl.offer(*pages("banner.org", 20), *pages("gallery.org", 20))
    for url in crawl.read(20):
        if "banner" in url:
            crawl.report(url, "https://banner.org/top.jpg")
    for _ in range(9):
        crawl.report("https://banner.org/0", "https://banner.org/top.jpg")
    for url in pages("gallery.org", 3):
        crawl.report(url)
    assert hosts_of(crawl.read(5)) == {"gallery.org": 5}
    assert crawl.frontier.progress()["best_hosts"] == [
        {"host": "banner.org", "pages_with_copies": 10},
        {"host": "gallery.org", "pages_with_copies": 3},
    ]


def test_reports_are_kept_only_for_an_open_focused_crawl_and_its_owner(opened):
    owner = Owners(opened).add("Ann", []).id
    crawl, plain = Focused(opened, owner_id=owner), Crawls(opened).start(CrawlSpec(seeds=[SEED]))
    report_copy(opened, plain.id, owner, SEED, "a.jpg")
    assert not opened.redis.exists(crawl_key(plain.id, "reports"))
    crawl.offer("https://a.org/")
    crawl.report("https://a.org/", owner="somebody else")
    crawl.report("https://b.org/", owner=owner)
    crawl.crawls.cancel(crawl.id)
    crawl.report("https://c.org/", owner=owner)
    progress = crawl.crawls.describe(crawl.id)["focus_progress"]
    assert progress["best_hosts"] == [{"host": "b.org", "pages_with_copies": 1}]


def test_a_share_goes_to_unknown_hosts_however_well_one_yields(opened):
    crawl = Focused(opened, replace(UNHURRIED, exploring_share=0.2))
    crawl.offer(*pages("rich.org", 200), *(f"https://new{n}.org/" for n in range(50)))
    read = hosts_of(crawl.read(100, lambda url: "rich" in url))
    assert (read["rich.org"], len(read), crawl.frontier.progress()["explored"]) == (80, 21, 20)


@pytest.mark.parametrize("rich", [pages("rich.org", 500), [f"https://s{n}.rich.co.uk:{n + 1}/" for n in range(500)]])
def test_a_site_gets_more_than_its_share_only_when_no_other_waits_and_never_over_half(opened, rich):
    crawl = Focused(opened, max_pages=200)
    crawl.offer(*rich, fit=1)
    crawl.offer(*pages("poor.org", 30))
    read = ["rich" in url for url in crawl.read(500, lambda url: "rich" in url)]
    assert (sum(read[:80]), sum(read), len(read)) == (50, 100, 130)
    while not crawl.crawls.is_finished(crawl.id):
        assert not crawl.claim()
    described = crawl.crawls.describe(crawl.id)
    assert described["pages"] == {"fetched": 131, "host_limit": 400}
    assert "half" in described["warnings"][0]


def test_the_budget_is_spent_exactly_and_the_links_left_over_say_why(opened):
    crawl = Focused(opened, max_pages=10)
    crawl.offer(*(f"https://h{n}.org/" for n in range(30)))
    assert not crawl.crawls.is_finished(crawl.id)
    assert len(crawl.read(99)) == 9
    crawl.offer("https://late.org/")
    assert crawl.crawls.describe(crawl.id)["pages"] == {"fetched": 10, "page_limit": 22}
    assert crawl.parts() == {"record", "counts", "urls", "host_stats", "site_pages"}
    crawl.crawls.forget(crawl.id)
    assert not crawl.parts()


def test_a_full_pool_drops_a_hosts_worst_link(opened):
    crawl = Focused(opened, replace(UNHURRIED, max_candidates=2))
    crawl.offer(*pages("a.org", 2))
    crawl.offer("https://a.org/best", fit=1)
    assert crawl.read(9) == ["https://a.org/best", "https://a.org/0"]
    assert crawl.frontier.counts() == {"fetched": 3, "page_limit": 1}


def test_the_crawl_waits_for_the_workers_but_never_for_long(opened):
    crawl = Focused(opened, max_pages=100)
    crawl.offer(*(f"https://h{n}.org/" for n in range(30)))
    for _ in range(3):
        opened.ledger.submit(NewJob("visit", b"", crawl.id))
    assert (len(crawl.claim(99)), crawl.claim(99)) == (2, [])
    opened.redis.hset(crawl_key(crawl.id, "focus"), "chosen_at", 0)
    assert (len(crawl.claim(99)), crawl.claim(99)) == (1, [])


def test_a_paced_host_is_waited_for_only_if_it_is_much_better(opened):
    crawl = Focused(opened, delay=900)
    crawl.offer(*pages("a.org", 5), *pages("b.org", 5))
    assert crawl.read(9) == ["https://a.org/0", "https://b.org/0"]
    crawl.report("https://a.org/0")
    crawl.offer("https://c.org/")
    assert crawl.claim() == [] and not crawl.crawls.is_finished(crawl.id)
    opened.redis.hset(crawl_key(crawl.id, "focus"), "chosen_at", 0)
    assert crawl.claim(9) == ["https://c.org/"]


def test_a_failing_host_costs_no_more_pages_until_it_answers(opened):
    crawl = Focused(opened, replace(UNHURRIED, max_host_wait_seconds=0))
    crawl.offer(*pages("down.org", 9), fit=1)
    crawl.offer(*pages("up.org", 3))
    crawl.frontier.retry(*crawl.frontier.claim(1), 3600, "HTTP 503", 3600)
    assert crawl.read(9) == pages("up.org", 3)
    assert crawl.frontier.counts()["queued"] == 1 and not crawl.crawls.is_finished(crawl.id)
    crawl.frontier.hurry()
    assert crawl.read(99) == pages("down.org", 9)


def test_a_command_does_not_give_up_on_one_failing_host_while_others_have_links_waiting(opened, monkeypatch):
    monkeypatch.setattr(stalls, "_CHECK_SECONDS", 0)
    crawl = Focused(opened)
    crawl.offer("https://down.org/", "https://up.org/")
    crawl.frontier.retry(*crawl.frontier.claim(1), 3600, "HTTP 503", 3600)
    watch = stalls.StallWatch(opened, crawl.id, 300, print)
    assert [watch.hosts_took_too_long() for _ in range(2)] == [False, False]
    crawl.read()
    assert [watch.hosts_took_too_long() for _ in range(2)] == [False, True]


def test_a_paused_crawl_chooses_nothing(opened):
    crawl = Focused(opened)
    crawl.offer("https://a.org/")
    crawl.crawls.pause(crawl.id)
    assert crawl.claim() == [] and crawl.frontier.progress()["chosen"] == 0
    crawl.crawls.resume(crawl.id)
    assert crawl.claim() == ["https://a.org/"]


def test_a_page_that_a_redirect_reached_is_not_chosen_again_and_a_shorter_way_counts(opened):
    crawl = Focused(opened, depth=3)
    crawl.offer("https://a.org/target", "https://a.org/far", depth=3)
    crawl.offer("https://a.org/far", depth=2)
    crawl.frontier.admit([FrontierEntry("https://a.org/target", depth=1, redirects="abc")])
    assert crawl.read() == ["https://a.org/target"]
    [far] = crawl.frontier.claim(9)
    crawl.frontier.finish(far, "fetched")
    crawl.offer(far.url, depth=1)
    assert [(entry.url, entry.depth) for entry in (far, *crawl.frontier.claim(9))] == [(far.url, 2), (far.url, 1)]


@pytest.mark.parametrize("seed", range(4))
def test_no_order_of_crashes_and_reports_loses_a_link_or_overspends(opened, seed):
    budget = 40 if seed % 2 else 1000
    crawl = Focused(opened, FocusPolicy(max_host_wait_seconds=0, max_pause_seconds=0), budget)
    chance, frontier, seen, held = random.Random(seed), crawl.frontier, {SEED}, []
    for _ in range(400):
        step = chance.choice(["offer", "offer", "claim", "report", "finish", "retry", "put_back", "leases", "later"])
        if step == "offer":
            seen.add(url := f"https://h{chance.randrange(4)}.org/{chance.randrange(30)}")
            crawl.offer(url, fit=chance.random(), on=chance.choice(sorted(seen)))
        elif step == "claim":
            held += frontier.claim(3)
        elif step == "report":
            crawl.report(chance.choice(sorted(seen)))
        elif step in ("leases", "later"):
            crawl.run_out(step)
        elif held:
            arguments = {"finish": ["fetched"], "retry": [3600, "HTTP 500", 60], "put_back": []}[step]
            getattr(frontier, step)(chance.choice(held), *arguments)
    for _ in seen:
        for part in ("leases", "later", "hosts"):
            crawl.run_out(part)
        crawl.read(99)
    counts = frontier.counts()
    assert crawl.crawls.is_finished(crawl.id) and {found.url for found in frontier.statuses()} == seen
    assert counts["fetched"] + counts.get("set_aside", 0) == min(budget, len(seen))
    assert sum(counts.values()) == len(seen)


def test_subdomains_are_one_site_unless_their_suffix_is_public():
    assert site_of("a.b.example.co.uk:8080") == "example.co.uk"
    assert site_of("a.blogspot.com") != site_of("b.blogspot.com")
    assert [site_of(host) for host in ("127.0.0.1:81", "[::1]:81", "localhost:81")] == [
        "127.0.0.1:81",
        "[::1]:81",
        "localhost:81",
    ]
