"""Portfolio imports whose files are handed straight to the intake, with no crawler and no worker."""

from backends.jobs.ledger import Job
from backends.jobs.sightings import Sighting
from copyhound.imports.control import import_of
from copyhound.imports.intake import Intake
from copyhound.imports.registering import run_accept_job
from crawler.control.crawls import Crawls, CrawlSpec
from matcher.decoding import decode
from rights.catalog.imports import Imports

SITE = "https://studio.example"


def take(backends, crawl, data, url, **words):
    intake = Intake(backends, import_of(backends, crawl), crawl.spec.preview)
    return intake.take(Sighting(url, **words), crawl.spec.seeds[0], data, decode(data).frames[0])


def imported(backends, owner, files, preview=False):
    """An import that has ended. `files` maps each path to its bytes, or to its bytes and the words around it."""
    spec = CrawlSpec(seeds=[f"{SITE}/gallery/"], purpose="portfolio", owner_id=owner.id, preview=preview)
    crawl = Crawls(backends).start(spec)
    for path, file in files.items():
        data, words = file if isinstance(file, tuple) else (file, {})
        take(backends, crawl, data, SITE + path, **words)
    return import_of(backends, Crawls(backends).cancel(crawl.id))


def register_accepted(backends, of):
    for picture_id in Imports(backends).picture_ids(of, ["queued"]):
        run_accept_job(backends, Job("accept:test", f"{of.id} {picture_id}".encode(), "", 0, ""))
