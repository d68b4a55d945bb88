"""The demo's web: a few sites, a search engine and a webhook receiver, all on one loopback port."""

import json
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from PIL import Image, ImageOps
from standardwebhooks import Webhook, WebhookVerificationError

from copyhound.demo.photographs import CREDITS, as_jpeg, captioned, cropped, photograph, recoloured, side_by_side

OWN_SITE = "studio.localhost"
UNLISTED_SITE = "blog.localhost"  # No seed names it and no page links to it. Only the search engine knows it.


def _pages() -> dict[tuple[str, str], tuple[str, Image.Image]]:
    """Return each page's heading and picture, by site and name."""
    astronaut, espresso, cat, rocket = map(photograph, ("Astronaut", "Espresso", "Tabby cat", "Launch pad"))
    return {
        (OWN_SITE, "portfolio"): ("Our portfolio", astronaut),
        ("magazine.localhost", "coffee"): ("The perfect espresso", ImageOps.contain(espresso, (420, 420))),
        ("magazine.localhost", "space"): ("Looking far back", photograph("Deep field")),
        ("news.localhost", "launch"): ("Launch tonight", cropped(rocket)),
        ("travel.localhost", "cafes"): ("Ten cafes to see", ImageOps.mirror(espresso)),
        ("memes.localhost", "monday"): ("Monday again", captioned(cat, "IS IT FRIDAY YET")),
        ("memes.localhost", "mood"): ("Mood board", side_by_side(cat, photograph("Cameraman"), espresso)),
        ("posters.localhost", "astronaut"): ("Astronaut poster", recoloured(ImageOps.mirror(cropped(astronaut)))),
        (UNLISTED_SITE, "cats"): ("A tabby cat that I like", cropped(cat)),
        (UNLISTED_SITE, "liftoff"): ("Three, two, one", ImageOps.mirror(rocket)),
    }


class DemoWeb(ThreadingHTTPServer):
    """One HTTP server that plays every demo site, the search engine and the webhook receiver."""

    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), _Handler)
        self.secret = ""
        self.alerts: dict[str, Any] = {}  # Those with a good signature, by webhook-id.
        self.files: dict[tuple[str, str], tuple[str, bytes]] = {}
        pages = _pages()
        for (site, name), (heading, picture) in pages.items():
            links = "".join(f'<li><a href="/{to}">{pages[at, to][0]}</a>' for at, to in pages if at == site)
            self._add_page(site, "/", site, f"<ul>{links}</ul>")
            self._add_page(site, f"/{name}", heading, f'<img src="/{name}.jpg" alt="{heading}">')
            self.files[site, f"/{name}.jpg"] = "image/jpeg", as_jpeg(picture)
        self.seeds = sorted({self.url(site) for site, _ in pages if site != UNLISTED_SITE})
        self._headings = {self.url(at) + name: page[0] for (at, name), page in pages.items() if at == UNLISTED_SITE}

    def search(self, phrase: str) -> bytes:
        """Return the unlisted site's pages whose heading holds the phrase, in SearXNG's format."""
        found = [url for url, heading in self._headings.items() if phrase.strip('"').lower() in heading.lower()]
        return json.dumps({"results": [{"url": url, "img_src": f"{url}.jpg"} for url in found]}).encode()

    def url(self, site: str) -> str:
        return f"http://{site}:{self.server_port}/"

    def _add_page(self, site: str, path: str, heading: str, content: str) -> None:
        page = f"<!doctype html><title>{heading}</title><h1>{heading}</h1>{content}<hr><footer>{CREDITS}</footer>"
        self.files[site, path] = "text/html; charset=utf-8", page.encode()


class _Handler(BaseHTTPRequestHandler):
    server: DemoWeb

    def do_GET(self) -> None:
        if self.path.startswith("/search?"):
            self._reply(200, "application/json", self.server.search(dict(parse_qsl(urlsplit(self.path).query))["q"]))
            return
        found = self.server.files.get((self.headers.get("Host", "").partition(":")[0], self.path))
        self._reply(200, *found) if found else self._reply(404)

    def do_POST(self) -> None:
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        try:
            Webhook(self.server.secret).verify(body, dict(self.headers))
        except WebhookVerificationError:
            self._reply(401)
        else:
            self.server.alerts[self.headers["webhook-id"]] = json.loads(body)
            self._reply(200)

    def _reply(self, status: int, media_type: str = "text/plain", body: bytes = b"") -> None:
        self.send_response(status)
        self.send_header("Content-Type", media_type)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_: object) -> None:
        """Do not log requests, which would clutter the demo's output."""


@contextmanager
def demo_web() -> Iterator[DemoWeb]:
    """Serve the demo's web in a background thread during the block."""
    with DemoWeb() as web:
        threading.Thread(target=web.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield web
        finally:
            web.shutdown()
