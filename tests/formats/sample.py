"""Writes this release's sample of stored data: `python -m tests.formats.sample`. A released sample never changes."""

import json
import tempfile
from pathlib import Path

from PIL import ImageOps

from backends.formats import FORMAT_VERSION
from backends.settings import Settings
from backends.startup import connect
from rights.licenses.granting import import_licenses
from tests.support.commands import invoke
from tests.support.pictures import encoded, jpeg, photo
from tests.support.pipeline import Inbox, page, running
from tests.support.web import Site

FOLDER = Path(__file__).parent
SIZE = (320, 240)
LISTINGS = ["owners list", "works list", "licenses list", "webhooks list", "findings list", "crawls list", "events"]


def copy_of_the_work():
    return encoded(ImageOps.mirror(photo(1, SIZE)), quality=60)


def write(home):
    settings = Settings(home=home, allow_networks="127.0.0.0/8", crawl_delay=0)
    licensee, stranger = Site("127.0.0.2"), Site("127.0.0.3")
    for site in (licensee, stranger):
        site["/"], site["/a.jpg"], site["/b.jpg"] = page("/a.jpg", "/b.jpg"), copy_of_the_work(), jpeg(2, SIZE)
    with connect(settings) as backends:
        with running(backends) as pipeline:
            owner = pipeline.owner("studio.example", harbour=jpeg(1, SIZE))
            Inbox(backends, owner, Site())
            import_licenses(backends, owner, b"work,licensee,domain\n*,Magazine,127.0.0.2\n", "licenses.csv")
            pipeline.crawl(licensee.url(), stranger.url())
        finding_id = pipeline.findings(owner)[0].id
        invoke(settings, "findings", "review", finding_id, "--state", "confirmed", "--note", "A note")
        commands = [*LISTINGS, f"findings show {finding_id}"]
        shown = {command: invoke(settings, *command.split(), "--json").lines for command in commands}
        del shown["crawls list"][0]["meanings"]  # Wording, which is not stored.
        invoke(settings, "backup", FOLDER / f"format-{FORMAT_VERSION}.zip")
    (FOLDER / f"format-{FORMAT_VERSION}.json").write_text(json.dumps(shown, indent=1) + "\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        write(Path(folder))
