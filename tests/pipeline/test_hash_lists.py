"""A work known only by its hash, found by the real processes."""

import imagehash

from tests.support.commands import invoke
from tests.support.pictures import encoded, jpeg, photo
from tests.support.pipeline import Inbox, page


def test_a_crawl_finds_a_listed_work_and_accuses_nobody_on_a_hash_alone(pipeline, web, tmp_path):
    site, owner, settings = web(), pipeline.owner(), pipeline.backends.settings
    inbox = Inbox(pipeline.backends, owner, web())
    site["/"] = page("/copy.jpg", "/other.jpg")
    site["/copy.jpg"], site["/other.jpg"] = encoded(photo(1).resize((400, 300)), quality=70), jpeg(2)
    assert pipeline.crawl(site.url())["media"] == {"no_match": 2}

    # The workers are already running, and remember these bytes as matching nothing.
    (listed := tmp_path / "list.csv").write_text(f"phash,label\n{imagehash.phash(photo(1))},Sea\n")
    invoke(settings, "works", "import", listed, "--owner", owner.id)
    pipeline.settle()  # Look-back fetches the page again.
    (finding,) = invoke(settings, "findings", "list", "--json").lines
    said = [finding[field] for field in ("title", "image_url", "confidence", "basis", "verdict")]
    assert said == ["Sea", site.url("/copy.jpg"), "possible", "hash", "needs_review"]
    assert "hash alone" in finding["reason"] and inbox.alerts == {}
    assert pipeline.crawl(site.url())["media"] == {"matched": 1, "no_match": 1}
    invoke(settings, "findings", "export", finding["id"], "-o", tmp_path)
