import random

import pytest

from backends.startup import connect
from crawler.control.crawls import Crawls, CrawlSpec
from crawler.control.page_statuses import MAX_UNFOLLOWED_RECORDED
from crawler.scheduling.frontier import MAX_EXPIRED_LEASES, Frontier, FrontierEntry, crawl_key

SEED = "https://example.org/"


@pytest.fixture
def opened(settings):
    with connect(settings.model_copy(update={"lease_seconds": 3600})) as backends:
        yield backends


def start(backends, **options):
    """A frontier with its seed fetched, and a function that makes its waits and leases run out."""
    crawl = Crawls(backends).start(CrawlSpec(seeds=[SEED], **options))
    frontier = Frontier(backends, crawl.id, crawl.spec)
    frontier.finish(*frontier.claim(1), "fetched")

    def run_out(part):
        if members := backends.redis.zrange(crawl_key(crawl.id, part), 0, -1):
            backends.redis.zadd(crawl_key(crawl.id, part), dict.fromkeys(members, 0))

    return frontier, run_out


def page(name, depth=1, **fields):
    return FrontierEntry(f"{SEED}{name}", depth=depth, **fields)


def test_listings_come_first_and_then_pages_breadth_first(opened):
    frontier, _ = start(opened)
    entries = [page("map", kind="listing"), page("z"), page("a"), page("deep", 2), page("deeper", 17)]
    frontier.admit([entries[n] for n in (4, 1, 3, 2, 0, 1)])
    assert frontier.claim(9) == entries


def test_a_host_gets_no_more_leases_until_one_ends(opened):
    frontier, _ = start(opened)
    frontier.admit([*(page(n) for n in range(50)), FrontierEntry("https://example.org.example/")])
    claimed = frontier.claim(100)
    assert len(claimed) == opened.settings.host_concurrency + 1 and frontier.claim(100) == []
    frontier.finish(page(0), "fetched")
    assert len(frontier.claim(100)) == 1


def test_a_delay_and_a_busy_host_hold_the_queue(opened):
    frontier, run_out = start(opened, delay=900)
    frontier.admit([page("a"), page("b")])
    assert (frontier.claim(9), frontier.claim(9)) == ([page("a")], [])
    frontier.put_back(page("a"), 3600)
    assert frontier.claim(9) == []
    run_out("hosts")
    assert frontier.claim(9) == [page("a")]


def test_a_page_that_keeps_killing_crawlers_is_set_aside(opened):
    frontier, run_out = start(opened)
    frontier.admit([page("a")])
    leased = []
    for _ in range(3 * MAX_EXPIRED_LEASES):
        leased += frontier.claim(1)
        run_out("leases"), run_out("later")
    assert len(leased) == MAX_EXPIRED_LEASES
    assert frontier.counts() == {"fetched": 1, "set_aside": 1}


@pytest.mark.parametrize("is_done", [True, False])
def test_a_shorter_way_to_a_page_has_it_read_at_that_depth(opened, is_done):
    frontier, _ = start(opened, depth=2)
    frontier.admit([page("a", 2)])
    [far] = frontier.claim(1)
    steps = [lambda: frontier.finish(far, "fetched"), lambda: frontier.admit([page("a", 1)])]
    for step in steps if is_done else reversed(steps):
        step()
    assert frontier.claim(1) == [page("a", 1)]


def test_an_unfollowed_link_can_be_followed_later_but_never_the_reverse(opened):
    frontier, _ = start(opened)
    frontier.admit([], {SEED: "too_deep", page("a").url: "nofollow"})
    frontier.admit([page("a")])
    assert frontier.counts() == {"fetched": 1, "queued": 1}


def test_unfollowed_links_are_kept_up_to_a_limit(opened):
    frontier, _ = start(opened)
    frontier.admit([], {f"https://{n}.example/": "off_site" for n in range(MAX_UNFOLLOWED_RECORDED + 5)})
    assert frontier.counts()["off_site"] == MAX_UNFOLLOWED_RECORDED


def test_any_detail_can_be_stored(opened):
    frontier, _ = start(opened)
    frontier.admit([page("a")])
    frontier.finish(*frontier.claim(1), "http_error", "two words\n\0 é \ud800")
    assert "two words\n\0 é ?" in [found.detail for found in frontier.statuses()]


@pytest.mark.parametrize("seed", range(3))
def test_no_order_of_crashes_and_repeats_loses_or_doubles_a_url(opened, seed):
    chance, (frontier, run_out), seen, held = random.Random(seed), start(opened, depth=9), {SEED}, []
    for _ in range(300):
        step = chance.choice(["admit", "claim", "claim", "finish", "retry", "put_back", "leases", "later"])
        if step == "admit":
            entry = FrontierEntry(
                f"https://h{chance.randrange(3)}.example/{chance.randrange(30)}", depth=chance.randrange(4)
            )
            frontier.admit([entry])
            seen.add(entry.url)
        elif step == "claim":
            held += frontier.claim(3)
        elif step in ("leases", "later"):
            run_out(step)
        elif held:
            arguments = {"finish": ["fetched"], "retry": [3600, "HTTP 500"], "put_back": []}[step]
            getattr(frontier, step)(chance.choice(held), *arguments)
    for _ in range(len(seen)):
        run_out("leases"), run_out("later")
        for entry in frontier.claim(100):
            frontier.finish(entry, "fetched")
    counts = frontier.counts()
    assert {found.url for found in frontier.statuses()} == seen
    assert counts["fetched"] + counts.get("set_aside", 0) == len(seen) == sum(counts.values())
