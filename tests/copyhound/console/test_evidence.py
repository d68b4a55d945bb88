"""From a crawl to trusted evidence and a noticed removal, in a browser and through the real processes."""

import json

from playwright.sync_api import expect

from backends.startup import connect
from rights.cases.store import Cases
from rights.evidence.timestamps import Timestamps
from tests.support.api import ok, serving
from tests.support.console import button, enter, follow, opened_page
from tests.support.pictures import encoded, jpeg, photo
from tests.support.pipeline import running
from tests.support.timestamps import Authority
from tests.support.waiting import eventually
from tests.support.web import Reply


def test_an_owner_downloads_trusted_evidence_and_checks_a_case_again(settings, browser, web, tmp_path):
    site, archive, authority = web(), web(), Authority(web(), tmp_path / "authority")
    site["/one"], site["/two"] = "<p>One<img src=/one.jpg>", "<p>Two<img src=/two.jpg>"
    site["/one.jpg"] = site["/two.jpg"] = encoded(photo(1).resize((400, 300)))
    settings = settings.model_copy(update=authority.settings | {"wayback_url": archive.url("")})
    authority.answer = Reply(status=503)
    with (
        connect(settings) as backends,
        running(backends) as pipeline,
        serving(backends) as server,
        opened_page(browser, server) as page,
    ):
        owner = pipeline.owner(harbour=jpeg(1))
        pipeline.crawl(site.url("/one"), site.url("/two"))
        [case] = Cases(backends).all(owner.id)
        page.set_viewport_size({"width": 390, "height": 800})
        enter(page, backends, owner, f"/cases/{case.id}")
        follow(page, page.get_by_role("link", name="Evidence", exact=True))
        expect(page.get_by_text("waiting for its timestamp")).to_have_count(2)
        expect(page.get_by_text("The timestamp authority is not answering")).to_be_visible()

        authority.answer = None
        eventually(lambda: not Timestamps(backends).waiting())
        page.reload()
        expect(page.get_by_text("by Test Authority")).to_have_count(2)
        for name in ("All files (ZIP)", "Their copy (ZIP)"):
            with page.expect_download() as download:
                page.get_by_role("link", name=name).click()
            upload = {"file": ("a.zip", download.value.path().read_bytes())}
            result = ok(server.client_of(owner).post("/findings/verify", files=upload))
            assert (result["trusted"], result["case_id"], len(result["timestamps"])) == (True, case.id, 4)

        archive["/cdx/search/cdx"] = Reply(status=503)
        button(page, "Ask the Wayback Machine").click()
        expect(page.get_by_text("The Wayback Machine answered HTTP 503")).to_be_visible()
        rows = [["timestamp", "mimetype", "statuscode", "digest"], ["20190304050607", "image/jpeg", "200", "A"]]
        archive["/cdx/search/cdx"] = json.dumps(rows)
        button(page, "Ask the Wayback Machine").click()
        expect(page.get_by_text("A file was at this address on 2019-03-04")).to_have_count(2)

        site["/one"], site["/two"] = Reply(status=451), "<p>Two</p>"
        button(page, "Check again").dblclick()
        expect(page.get_by_text("Blocked, not removed.")).to_be_visible()
        expect(page.get_by_text("The file is still served.")).to_be_visible()
        assert len(site.asked("/one")) == 2 and Cases(backends).get(case.id).is_open
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
