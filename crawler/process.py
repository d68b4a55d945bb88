"""The crawler role: one Scrapy engine that serves every crawl until it is told to stop."""

import asyncio
import threading

from scrapy.crawler import Crawler

from backends.connections import Backends
from crawler.fetching.middlewares import (
    GuardedDownloadHandler,
    LocalFileHandler,
    PolitenessMiddleware,
    RedirectMiddleware,
    RobotsMiddleware,
)
from crawler.spider import FrontierSpider

SCRAPY_SETTINGS = {
    "TWISTED_REACTOR_ENABLED": False,
    # None of Scrapy's defaults: they keep cookies, use the environment's proxies, misread robots.txt, retry in
    # memory and open ports for remote control.
    "DOWNLOAD_HANDLERS_BASE": {},
    "DOWNLOADER_MIDDLEWARES_BASE": {},
    "SPIDER_MIDDLEWARES_BASE": {},
    "EXTENSIONS_BASE": {},
    "DOWNLOAD_HANDLERS": {"http": GuardedDownloadHandler, "https": GuardedDownloadHandler, "file": LocalFileHandler},
    "DOWNLOADER_MIDDLEWARES": {RedirectMiddleware: 100, RobotsMiddleware: 200, PolitenessMiddleware: 300},
    # Leases and host slots set the limits, across the cluster.
    "CONCURRENT_REQUESTS": 0,
    "CONCURRENT_REQUESTS_PER_DOMAIN": 1_000_000,
    "SCRAPER_SLOT_MAX_ACTIVE_SIZE": 128 << 20,
    "CONCURRENT_ITEMS": 1,
    "STATS_CLASS": "scrapy.statscollectors.DummyStatsCollector",
    "WARN_ON_GENERATOR_RETURN_VALUE": False,
}


def serve(backends: Backends, stop: threading.Event) -> None:
    asyncio.run(_serve(backends, stop))


async def _serve(backends: Backends, stop: threading.Event) -> None:
    drained = asyncio.Event()
    engine = asyncio.create_task(Crawler(FrontierSpider, SCRAPY_SETTINGS).crawl_async(backends, stop, drained))
    # Scrapy itself would wait for the slowest download, whose lease has been given back by now.
    await asyncio.wait([engine, asyncio.create_task(drained.wait())], return_when=asyncio.FIRST_COMPLETED)
    if engine.done():
        engine.result()
    if not stop.is_set():
        raise RuntimeError("The spider stopped by itself.")
    # Scrapy's abandoned tasks would each be logged as an error, though their pages are back in the frontier.
    asyncio.get_running_loop().set_exception_handler(lambda *_: None)
