"""Loopback stand-ins for the Wayback Machine, Common Crawl, Bluesky's API and Jetstream, after their documentation."""

import io
import json
import re
import threading
import time
from email.utils import formatdate
from urllib.parse import parse_qsl, quote, urlsplit

from warcio.statusandheaders import StatusAndHeaders
from warcio.warcwriter import WARCWriter
from websockets.sync.server import serve

from backends.clock import iso
from backends.web.archives import parse_timestamp
from tests.support.web import Reply

CRAWL = "CC-MAIN-2019-26"


def failing_first(answer, *faults):
    """A page that gives these replies, one a request, before it works."""
    left = list(faults)
    return lambda request: left.pop(0) if left else answer(request)


def warc_record(url, timestamp, body):
    file = io.BytesIO()
    writer = WARCWriter(file, gzip=True)
    head = StatusAndHeaders("200 OK", [("Content-Type", _media_type(body))], "HTTP/1.1")
    dated = {"WARC-Date": iso(parse_timestamp(timestamp))}
    record = writer.create_warc_record(
        url, "response", io.BytesIO(body), len(body), warc_headers_dict=dated, http_headers=head
    )
    writer.write_record(record)
    return file.getvalue()


def _media_type(body):
    return "image/jpeg" if body.startswith(b"\xff\xd8") else "text/html"


class Archive:
    """Serves the same captures as both archives do. An index gives `page_size` rows at a time."""

    def __init__(self, site):
        self.site, self.captures, self.page_size = site, [], 2
        self.reset()

    def reset(self):
        self.site.pages = {
            "/robots.txt": "User-agent: *\nDisallow: /",
            "/cdx/search/cdx": self.cdx,
            "/collinfo.json": json.dumps([{"id": CRAWL, "cdx-api": self.site.url(f"/{CRAWL}-index")}]),
            f"/{CRAWL}-index": self.index,
            "*": lambda request: self.replay(request) if request.path.startswith("/web/") else self.data(request),
        }

    def add(self, url, timestamp, body):
        self.captures.append((url, timestamp, body.encode() if isinstance(body, str) else body))

    def _matching(self, query):
        def matches(url):
            return url.partition("://")[2].startswith(query["url"]) if "matchType" in query else url == query["url"]

        return sorted(
            (url, timestamp, number) for number, (url, timestamp, _) in enumerate(self.captures) if matches(url)
        )

    def cdx(self, request):
        rows = [
            [url, timestamp, url, _media_type(self.captures[number][2]), "200", f"D{number}", "1"]
            for url, timestamp, number in self._matching(request.query)
        ]
        names = ["urlkey", "timestamp", "original", "mimetype", "statuscode", "digest", "length"]
        for name, value in parse_qsl(urlsplit(request.target).query):
            field, _, pattern = value.partition(":")
            rows = [row for row in rows if name != "filter" or re.fullmatch(pattern, row[names.index(field)])]
        start = int(request.query.get("resumeKey", "key) 0").removeprefix("key) "))
        more = [[], [quote("key)") + f"+{start + self.page_size}"]] if rows[start + self.page_size :] else []
        return json.dumps([names, *rows[start : start + self.page_size], *more] if rows else [])

    def replay(self, request):
        wanted, url = re.fullmatch(r"/web/(\d{14})id_/(.*)", request.target).groups()
        if not (held := self._matching({"url": url})):
            return Reply("The Wayback Machine has not archived that URL.", 404)
        _, timestamp, number = min(held, key=lambda each: abs(int(each[1]) - int(wanted)))
        if timestamp != wanted:
            return Reply(status=302, headers={"Location": self.site.url(f"/web/{timestamp}id_/{url}")})
        body, dated = self.captures[number][2], formatdate(parse_timestamp(timestamp), usegmt=True)
        return Reply(body, headers={"Content-Type": _media_type(body), "Memento-Datetime": dated})

    def index(self, request):
        held = self._matching(request.query)
        if "showNumPages" in request.query:
            return json.dumps({"pages": -(-len(held) // self.page_size), "pageSize": 5, "blocks": 1})
        start = int(request.query.get("page", 0)) * self.page_size
        lines = [
            {"url": url, "timestamp": timestamp, "status": "200", "mime": _media_type(self.captures[number][2])}
            | {"filename": f"crawl-data/{number}.warc.gz", "offset": "100", "length": str(len(self._record(number)))}
            for url, timestamp, number in held[start : start + self.page_size]
        ]
        return "\n".join(map(json.dumps, lines)) or Reply('{"message": "No Captures found for: it"}', 404)

    def _record(self, number):
        held = vars(self).setdefault("_records", {})
        return held.setdefault(number, warc_record(*self.captures[number]))

    def data(self, request):
        whole = b"x" * 100 + self._record(int(re.search(r"(\d+)\.warc", request.path)[1])) + b"y" * 100
        first, last = map(int, re.findall(r"\d+", request.headers["Range"]))
        return Reply(whole[first : last + 1], 206, {"Content-Type": "application/octet-stream"})


class Jetstream:
    """Replays its events from a cursor, or sends only new ones. Each of `faults` spoils one connection."""

    def __init__(self):
        self.events, self.cursors, self.faults = [], [], []
        self._server = serve(self._send, "127.0.0.1", 0, process_request=self._admit, close_timeout=0.2)
        self.url = f"ws://127.0.0.1:{self._server.socket.getsockname()[1]}/subscribe"
        threading.Thread(target=self._server.serve_forever, daemon=True).start()

    def post(self, key, blob, did="did:plc:poster"):
        image = {"alt": "", "image": {"$type": "blob", "ref": {"$link": blob}}}
        record = {"text": "Look", "embed": {"$type": "app.bsky.embed.images", "images": [image]}}
        commit = {"operation": "create", "collection": "app.bsky.feed.post", "rkey": key, "record": record}
        self.events.append({"did": did, "time_us": time.time_ns() // 1000, "kind": "commit", "commit": commit})

    def close(self):
        self._server.shutdown()

    def _admit(self, connection, request):
        if self.faults and isinstance(self.faults[0], int):
            return connection.respond(self.faults.pop(0), "Not now")
        return None

    def _send(self, connection):
        cursor = dict(parse_qsl(urlsplit(connection.request.path).query)).get("cursor")
        sent = len(self.events) if cursor is None else sum(event["time_us"] < int(cursor) for event in self.events)
        self.cursors.append(cursor)
        if self.faults and self.faults.pop(0) == "hang up":
            return
        while connection.state.name == "OPEN":
            for event in self.events[sent:]:
                connection.send(json.dumps(event))
                sent += 1
            time.sleep(0.02)
