"""Crawls a generated web with `copyhound crawl --wait`: real roles, HTTP, pictures and findings."""

import asyncio
import json
import os
import resource
import socket
import sys
import tempfile
from contextlib import suppress

from benchmarks.focus.web import Web
from benchmarks.pipeline.measuring import measure
from benchmarks.pipeline.site import serving
from benchmarks.trials import empty_backends
from copyhound.demo.photographs import UNRELATED, WORKS, as_jpeg, photograph
from copyhound.operations.works import Registrar
from rights.accounts.owners import Owners
from rights.catalog.works import Works
from rights.findings import Filters, Findings

_SIDE = 320


def _picture(title, quality):
    image = photograph(title)
    image.thumbnail((_SIDE, _SIDE))
    return as_jpeg(image, quality)


def _html(web, page):
    alt, links = web.content(page)
    anchors = "".join(f'<li><a href="{url}">{text}</a>' for url, text in links)
    return f'<!DOCTYPE html><title>Page</title><img src="i.jpg" alt="{alt}"><ul>{anchors}</ul>'.encode()


async def _serve(web, pipe):
    copies, other = [_picture(title, 60) for title in WORKS], _picture(next(iter(UNRELATED)), 60)

    def reply(path):
        if not path.startswith("/p/"):
            return "404 Not Found", "text/plain", b""
        if path.endswith("/"):
            return "200 OK", "text/html", _html(web, web.page_at(path))
        work = web.copied_work(web.page_at(path))
        return "200 OK", "image/jpeg", other if work is None else copies[work]

    async def answer(reader, writer):
        with suppress(asyncio.IncompleteReadError, ConnectionError):
            while True:
                status, media_type, body = reply((await reader.readuntil(b"\r\n\r\n")).split(b" ", 2)[1].decode())
                head = f"HTTP/1.1 {status}\r\nContent-Type: {media_type}\r\nContent-Length: {len(body)}\r\n\r\n"
                writer.write(head.encode() + body)
        writer.close()

    servers = [await asyncio.start_server(answer, web.address(host), web.port) for host in range(web.hosts)]
    pipe.send(len(servers))
    await asyncio.Event().wait()


def _main(web, pipe):
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    asyncio.run(_serve(web, pipe))


def loopback_web(seed, hosts, clustered):
    """With a work for each of the demo's photographs, and a port that is free."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return Web(seed, hosts, len(WORKS), clustered, probe.getsockname()[1])


def crawl(web, budget, focus):
    """The pages read, those that got a finding, and the CPU seconds of all processes."""
    with empty_backends() as backends, serving(web, _main) as (_, server), tempfile.TemporaryFile() as output:
        owner = Owners(backends).add("Benchmark", [])
        for number, title in enumerate(WORKS):
            Registrar(backends, owner).add(_picture(title, 90), f"{number}.jpg")
        for work in list(Works(backends).all()):
            Works(backends).update(work.id, vars(web.works[int(work.file_name.removesuffix(".jpg"))]))
        options = ["--scope", "any", "--delay", "0", "--max-pages", str(budget), "--wait", "--json"]
        command = [sys.executable, "-m", "copyhound", "crawl", *web.seeds, *options, *(["--focus"] if focus else [])]
        environment = os.environ | backends.settings.environment() | {"COPYHOUND_ALLOW_NETWORKS": "127.0.0.0/8"}
        helpers = {"redis": backends.redis.info("server")["process_id"], "web": server}
        cpu_seconds = sum(measure(command, environment, output, helpers)["cpu_seconds"].values())
        output.seek(0)
        shown = json.load(output)
        return {
            "pages": shown["pages"].get("fetched", 0),
            "copies": shown["media"].get("matched", 0),
            "findings": Findings(backends).totals(Filters(owner_id=owner.id)).count,
            "cpu_seconds": round(cpu_seconds),
        }
