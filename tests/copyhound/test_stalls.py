"""What a waiting command does when Redis answers reads but can store nothing, as on a full disk."""

import pytest

from backends.settings import Settings
from backends.startup import connect
from copyhound.operations.stalls import Stalled, StallWatch
from crawler.control.crawls import Crawls, CrawlSpec
from tests.support.waiting import eventually


def test_a_store_that_refuses_writes_is_named(tmp_path):
    with connect(Settings(home=tmp_path)) as backends:  # A server of its own, since this one is made unusable.
        crawl = Crawls(backends).start(CrawlSpec(seeds=["https://example.org/"]))
        watch = StallWatch(backends, crawl.id, 0, print)
        backends.redis.config_set("maxmemory", 1)
        with pytest.raises(Stalled, match=r"Redis cannot store anything: .*maxmemory"):
            eventually(watch.hosts_took_too_long)
