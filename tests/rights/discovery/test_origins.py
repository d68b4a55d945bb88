import json
import time
import zipfile

import pytest

from crawler.control.crawls import Crawls, CrawlSpec
from rights.discovery import Leads, NewLead
from rights.discovery.queue import LeadQueue
from rights.webhooks import Webhooks
from rights.webhooks.messages import message
from tests.support.commands import invoke
from tests.support.findings import Studio

pytestmark = pytest.mark.both_databases
PAGE = "https://blog.example.org/post"


def test_a_finding_says_everywhere_what_first_led_to_it(backends, settings, web, tmp_path):
    studio = Studio(backends)
    Leads(backends).submit(studio.owner.id, [NewLead(PAGE, "page", "tineye")])
    finding = studio.see(PAGE, crawl_id=LeadQueue(backends).take(studio.owner.id, "page", time.time()).id)
    studio.clock.now += 60
    assert studio.see(PAGE, crawl_id="a later crawl").found_by == "tineye"
    assert invoke(settings, "findings", "list", "--json").lines[0]["found_by"] == "tineye"
    assert "tineye" in invoke(settings, "findings", "show", finding.id).stdout.lower()
    webhook = Webhooks(backends).add(studio.owner.id, web().url("/hook"), format="slack")
    assert "Found by: TinEye" in json.loads(message(webhook, studio.events()[0], 0, None)[0])["text"]
    invoke(settings, "findings", "export", finding.id, "--output", tmp_path / "evidence.zip")
    with zipfile.ZipFile(tmp_path / "evidence.zip") as evidence:
        assert b"TinEye" in evidence.read(next(name for name in evidence.namelist() if name.endswith("report.html")))


def test_a_look_back_is_named(backends, web):
    crawl = Crawls(backends).start(CrawlSpec(seeds=[web().url()], purpose="lookback"))
    assert Studio(backends).see(crawl_id=crawl.id).found_by == "look-back"


def test_a_bare_file_on_a_shared_file_host_accuses_nobody(backends):
    studio = Studio(backends)
    hosts = ("images.squarespace-cdn.com", "d111.cloudfront.net", "i0.wp.com", "cdn.taker.example")
    verdicts = [studio.see(f"https://{host}/a.jpg", image_url=f"https://{host}/a.jpg").verdict for host in hosts]
    assert verdicts == [*["needs_review"] * 3, "infringing"]
    assert studio.see(PAGE, image_url=f"https://{hosts[0]}/a.jpg").verdict == "infringing"
