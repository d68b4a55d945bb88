"""A site that costs next to nothing to serve, so that the cores are left to what is measured."""

import asyncio
import multiprocessing
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

PAGE_HOST = "127.0.0.1"
_LINKS_ON, _MENU = 10, 20


@dataclass(frozen=True)
class Site:
    pictures: Path
    pages: int
    pictures_a_page: int
    latency: float = 0  # Before each picture.
    picture_hosts: int = 0  # 0: the pictures are on the pages' own host.

    @property
    def hosts(self):
        return [f"127.0.1.{n + 1}" for n in range(self.picture_hosts)] or [PAGE_HOST]

    def page(self, number, origins):
        shown = range(number * self.pictures_a_page, (number + 1) * self.pictures_a_page)
        linked = [*range(_MENU), *range(number * _LINKS_ON + 1, (number + 1) * _LINKS_ON + 1)]
        figures = (
            f'<figure><img src="{origins[n % len(origins)]}/{n}.jpg" alt="Photo {n}"><figcaption>No. {n}</figure>'
            for n in shown
        )
        links = (f'<a href="/page/{n}">Page {n}</a>' for n in linked if n < self.pages)
        return f"<!DOCTYPE html><title>Page {number}</title><nav>{''.join(links)}</nav>{''.join(figures)}".encode()


async def _serve(site, pipe):
    async def answer(reader, writer):
        with suppress(asyncio.IncompleteReadError, ConnectionError):
            while True:
                request = await reader.readuntil(b"\r\n\r\n")
                path, tag = request.split(b" ", 2)[1].decode(), ""
                status, media_type, body = "404 Not Found", "text/plain", b""
                if path.startswith("/page/"):
                    status, media_type, body = "200 OK", "text/html", site.page(int(path[6:]), origins)
                elif path.endswith(".jpg"):
                    await asyncio.sleep(site.latency)
                    status, media_type, tag = "304 Not Modified", "image/jpeg", 'ETag: "1"\r\n'
                    if b'If-None-Match: "1"' not in request:
                        status, body = "200 OK", (site.pictures / Path(path).name).read_bytes()
                head = f"HTTP/1.1 {status}\r\nContent-Type: {media_type}\r\n{tag}Content-Length: {len(body)}\r\n\r\n"
                writer.write(head.encode() + body)
        writer.close()

    servers = {host: await asyncio.start_server(answer, host, 0) for host in {PAGE_HOST, *site.hosts}}
    addresses = {host: f"http://{host}:{server.sockets[0].getsockname()[1]}" for host, server in servers.items()}
    origins = [addresses[host] for host in site.hosts]
    pipe.send(f"{addresses[PAGE_HOST]}/page/0")
    await asyncio.Event().wait()


def _main(site, pipe):
    asyncio.run(_serve(site, pipe))


@contextmanager
def serving(site, server=_main):
    """Yields what the server sends once it listens, by default the first page's URL, and its process id."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=server, args=(site, theirs), daemon=True)
    process.start()
    theirs.close()
    try:
        yield ours.recv(), process.pid
    finally:
        process.kill()
        process.join()
