import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from backends.startup import connect
from backends.web.client import FetchFailed
from backends.web.robots import CACHE_SECONDS, MAX_BYTES, RobotsCache
from tests.support.web import Reply

CLOSED = "User-agent: *\nDisallow: /private"


def refusal(rules, url):
    with pytest.raises(FetchFailed) as raised:
        rules.check(url)
    return raised.value.status


def test_our_own_group_and_its_longest_rule_win(backends, web):
    site = web()
    site["/robots.txt"] = (
        "User-agent: *\nDisallow: /\n\nUser-agent: crawler\nDisallow: /\n\n"
        "User-agent: copyhound\nDisallow: /a\nAllow: /a/open\nDisallow: /*.gif$\nCrawl-delay: 2.5\n"
        "Sitemap: https://example.org/map.xml"
    )
    rules = RobotsCache(backends).rules(site.url())
    assert [rules.allows(site.url(path)) for path in ("/", "/a/b", "/a/open/c", "/x.gif")] == [True, False, True, False]
    assert (rules.delay, rules.sitemaps) == (2.5, ["https://example.org/map.xml"])
    assert refusal(rules, site.url("/a")) == "robots_forbidden"


@pytest.mark.parametrize("status", [401, 403, 404, 410])
def test_a_client_error_means_no_rules_whatever_its_body(backends, web, status):
    site = web()
    site["/robots.txt"] = Reply(CLOSED, status)
    assert RobotsCache(backends).rules(site.url()).allows(site.url("/private"))


@pytest.mark.parametrize("status", [429, 500, 503])
def test_a_server_error_forbids_everything_until_it_is_mended(backends, web, status):
    site, robots = web(), RobotsCache(backends)
    site["/robots.txt"] = Reply("", status)
    assert refusal(robots.rules(site.url()), site.url()) == "robots_unreachable"
    site["/robots.txt"] = ""
    assert robots.rules(site.url(), now=time.time() + 600).allows(site.url())


def test_a_broken_connection_forbids_everything(backends, web):
    site = web()
    site["/robots.txt"] = Reply(iter([b"User-agent"]), headers={"Content-Length": 100})
    assert refusal(RobotsCache(backends).rules(site.url()), site.url()) == "robots_unreachable"


def test_a_refused_address_is_named_as_the_cause(settings, web):
    site = web()
    with connect(settings.model_copy(update={"allow_networks": ()})) as backends:
        assert refusal(RobotsCache(backends).rules(site.url()), site.url()) == "address_refused"
    assert not site.requests


def test_redirects_are_followed_across_hosts_and_a_loop_means_no_rules(backends, web):
    site, other, looping = web(), web("127.0.0.2"), web()
    site["/robots.txt"] = Reply(status=301, headers={"Location": other.url("/rules")})
    other["/rules"] = CLOSED
    looping["/robots.txt"] = Reply(status=302, headers={"Location": "/robots.txt"})
    robots = RobotsCache(backends)
    assert not robots.rules(site.url()).allows(site.url("/private"))
    assert robots.rules(looping.url()).allows(looping.url("/private"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_a_file_as_editors_save_it(backends, web, encoding, newline):
    site = web()
    site["/robots.txt"] = CLOSED.replace("\n", newline).encode(encoding)
    assert not RobotsCache(backends).rules(site.url()).allows(site.url("/private"))


def test_a_huge_file_is_read_up_to_its_last_whole_line(backends, web):
    site = web()
    head, cut = CLOSED + "\n#", "\nDisallow: /"
    site["/robots.txt"] = head + "x" * (MAX_BYTES - len(head) - len(cut)) + cut + "only-this\n"
    rules = RobotsCache(backends).rules(site.url())
    assert rules.allows(site.url("/public")) and not rules.allows(site.url("/private"))


def test_the_cluster_asks_once(backends, web):
    site = web()
    site["/robots.txt"] = CLOSED
    with ThreadPoolExecutor(8) as pool:
        assert all(pool.map(lambda _: RobotsCache(backends).rules(site.url()).allows(site.url()), range(8)))
    assert len(site.requests) == 1


def test_rules_are_refreshed_and_outlast_an_outage(backends, web):
    site, robots, now = web(), RobotsCache(backends), time.time()
    assert robots.rules(site.url(), now).allows(site.url("/private"))
    site["/robots.txt"] = CLOSED
    assert not robots.rules(site.url(), now + CACHE_SECONDS + 1).allows(site.url("/private"))
    site["/robots.txt"] = Reply("", 503)
    stale = robots.rules(site.url(), now + 3 * CACHE_SECONDS)
    assert stale.allows(site.url()) and not stale.allows(site.url("/private"))


@pytest.mark.parametrize(
    ("agents", "is_ours"),
    [
        *((name, True) for name in ("COPYHOUND", "Copyhound/0.1", "Copyhound/9 (+https://example.org)", "Copyhound*")),
        *((name, True) for name in ("Copyhound 1.0", "copyhound # images", "Other, Copyhound", "\tCopyhound\t")),
        ("Copyhound\n\nNoindex: /x\nSitemap: /map.xml\nUser-agent: Other", True),
        *((name, False) for name in ("Copy", "C", "hound", "Copyhound-Image", "Copyhound2", "NotCopyhound", "")),
        *((name, False) for name in ("Copy*", "Other (like Copyhound, but not)", "this-crawler")),
    ],
)
def test_a_group_is_ours_by_its_whole_product_token(backends, web, agents, is_ours):
    site = web()
    site["/robots.txt"] = f"User-agent: {agents}\nDisallow: /named\nCrawl-delay: 3\nUser-agent: *\nDisallow: /all"
    rules = RobotsCache(backends).rules(site.url())
    assert [rules.allows(site.url(path)) for path in ("/named", "/all")] == [not is_ours, is_ours]
    assert rules.delay == 3 * is_ours


def test_our_groups_are_merged_and_an_empty_one_allows_everything(backends, web):
    merged, empty = web(), web()
    merged["/robots.txt"] = "User-agent: Copyhound/0.1\nDisallow: /a\nUser-agent: copyhound\nDisallow: /b"
    empty["/robots.txt"] = "User-agent: Copyhound/0.1\nDisallow:\nUser-agent: *\nDisallow: /"
    robots = RobotsCache(backends)
    assert [robots.rules(merged.url()).allows(merged.url(path)) for path in ("/a", "/b", "/c")] == [False, False, True]
    assert robots.rules(empty.url()).allows(empty.url("/a"))


def test_a_relative_sitemap_is_resolved_against_the_file_that_names_it(backends, web):
    site, other = web(), web()
    site["/robots.txt"] = Reply(status=301, headers={"Location": other.url("/robots.txt")})
    other["/robots.txt"] = "Sitemap: /a.xml\nsitemap:b.xml\nSitemap: http://[\nSitemap: //example.org/c.xml"
    sitemaps = RobotsCache(backends).rules(site.url()).sitemaps
    assert sitemaps == [other.url("/a.xml"), other.url("/b.xml"), "http://example.org/c.xml"]
