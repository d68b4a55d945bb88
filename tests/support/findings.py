"""Owners, works and findings made straight through the records, with no crawl and no matcher."""

import hashlib
import time
from functools import cache

from backends.web.captures import Capture
from rights.accounts.owners import Owners
from rights.catalog.works import Work, Works, work_id
from rights.event_log.events import Events
from rights.findings import Findings, Observation
from rights.licenses import License, Licenses, Terms
from tests.support.pictures import jpeg

MATCH = {
    "score": 0.97,
    "region": [[0, 0], [96, 0], [96, 72], [0, 72]],
    "work_coverage": 1.0,
    "edits": ["resized"],
    "transform": [[96, 0, 0], [0, 72, 0], [0, 0, 1]],
}


@cache
def small_jpeg():
    return jpeg(1, (96, 72))


class Clock:
    def __init__(self, now=None):
        self.now = time.time() if now is None else now

    def __call__(self):
        return self.now


def add_work(backends, owner, title="Harbour", **fields):
    sha256 = hashlib.sha256(title.encode(errors="replace")).hexdigest()
    fields = {"media_type": "image/jpeg", "width": 96, "height": 72} | fields
    work = Work(id=work_id(owner.id, sha256), owner_id=owner.id, title=title, sha256=sha256, **fields)
    backends.blobs.put(work.original_blob, small_jpeg())
    backends.blobs.put(work.preview_blob, small_jpeg())
    Works(backends).put(work)
    return work


def observation(work, page_url="https://blog.example.org/post", edits=("resized",), body=None, **fields):
    image_url = fields.setdefault("image_url", "https://cdn.example.net/a.jpg")
    at = fields.setdefault("seen_at", time.time())
    defaults = {
        "confidence": "confirmed",
        "match": MATCH | {"edits": list(edits)},
        "crawl_id": "crawl-1",
        "page_title": "A post",
        "page_text": "Some words",
        "width": 96,
        "height": 72,
        "page": Capture(page_url, b"<p>Some words", 200, [("Content-Type", "text/html")], "192.0.2.1", at),
        "media": Capture(image_url, body or small_jpeg(), 200, [("Content-Type", "image/jpeg")], "192.0.2.2", at),
        "copy_preview": small_jpeg(),
        "aligned_preview": small_jpeg(),
    }
    return Observation(work_id=work.id, page_url=page_url, **defaults | fields)


class Studio:
    """An owner with one work, on a clock that the test moves."""

    def __init__(self, backends, name="Studio", now=None):
        self.backends, self.clock = backends, Clock(now)
        self.owner = Owners(backends).add(name, ["studio.example"])
        self.work = add_work(backends, self.owner)
        self.findings = Findings(backends, self.clock)

    def see(self, *arguments, work=None, **fields):
        return self.findings.record(observation(work or self.work, *arguments, **{"seen_at": self.clock.now} | fields))

    def grant(self, rejudge=True, **terms):
        license = License.of(self.owner.id, Terms(**{"sites": ("example.org",)} | terms))
        Licenses(self.backends).add_many(self.owner.id, [license])
        if rejudge:
            self.findings.rejudge(self.owner.id)
        return license

    def events(self):
        return [event for _, event in Events(self.backends).after(self.owner.id, limit=1000).items]

    def story(self):
        return [(event.type.removeprefix("finding."), event.data["verdict"]) for event in self.events()]
