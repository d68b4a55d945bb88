"""Compare the harvest of saved pages with the pictures that Chromium tries to load from them with scripts off.

    python -m benchmarks.harvest PAGES

Nothing leaves the machine: every request is aborted, the browser can look up no name, and its proxy refuses all.
"""

import argparse
import asyncio
import gzip
import statistics
import time
from pathlib import Path
from urllib.parse import unquote

from playwright.async_api import async_playwright

from backends.web.address_guard import AddressGuard
from backends.web.captures import Capture
from crawler.harvest import harvest
from crawler.rendering.chromium import launch_options
from crawler.rendering.proxy import GuardedProxy

TARGET_COVERAGE = 0.99
TARGET_MILLISECONDS = 15

# The sizes of each srcset, found by the browser so that the parser under test does not mark its own work.
SIZES = """() => [...document.querySelectorAll("[srcset], [imagesrcset]")].map(element =>
    ["srcset", "imagesrcset", "src", "href"]
        .flatMap(name => (element.getAttribute(name) || "").replace(/(\\s[\\d.]+[wx]),/g, "$1 ").split(/\\s+/))
        .map(word => word.replace(/^,+|,+$/g, ""))
        .filter(word => word && !/^[\\d.]+[wx]$/.test(word) && URL.canParse(word, document.baseURI))
        .map(word => new URL(word, document.baseURI).href))"""


def comparable(url):
    return unquote(url.partition("#")[0])


def read_pages(folder):
    return [
        Capture(
            f"http://saved.test/pages/{path.stem}",
            gzip.decompress(path.read_bytes()),
            headers=[("Content-Type", "text/html; charset=utf-8")],
        )
        for path in sorted(folder.glob("*.html.gz"))
    ]


async def pictures_wanted(context, capture):
    """For each picture URL that the browser asks for, the URLs that count as harvesting it."""
    asked = set()

    async def block(route):
        if route.request.url == capture.url and route.request.is_navigation_request():
            await route.fulfill(body=capture.body, headers=dict(capture.headers))
            return
        if route.request.resource_type == "image":
            asked.add(comparable(route.request.url))
        await route.abort("aborted")

    page = await context.new_page()
    await page.route("**/*", block)
    await page.goto(capture.url, wait_until="commit")
    while await page.evaluate("document.readyState") != "complete":
        await asyncio.sleep(0.05)
    # Backgrounds are asked for only once the page is laid out.
    await page.evaluate("document.documentElement.offsetHeight")
    await asyncio.sleep(0.3)
    srcsets = [set(map(comparable, sizes)) for sizes in await page.evaluate(SIZES)]
    await page.close()
    return {url: {url}.union(*(sizes for sizes in srcsets if url in sizes)) for url in asked}


async def ask_chromium(captures):
    async with GuardedProxy(AddressGuard(), max_bytes=0) as nowhere, async_playwright() as playwright:
        browser = await playwright.chromium.launch(**launch_options(proxy_url=nowhere.url))
        context = await browser.new_context(java_script_enabled=False)
        return [await pictures_wanted(context, capture) for capture in captures]


def report_coverage(captures):
    wanted_count = missed_count = harvested_count = 0
    for capture, wanted in zip(captures, asyncio.run(ask_chromium(captures)), strict=True):
        harvested = {comparable(sighting.url) for sighting in harvest(capture).sightings}
        missed = sorted(url for url, sizes in wanted.items() if not sizes & harvested)
        for url in missed:
            print(f"missed on {capture.url.rpartition('/')[2]}: {url[:200]}")
        wanted_count += len(wanted)
        missed_count += len(missed)
        harvested_count += len(harvested)
    found = wanted_count - missed_count
    print(f"coverage: {found} of {wanted_count} = {found / wanted_count:.2%} (target {TARGET_COVERAGE:.0%})")
    print(f"harvested in all: {harvested_count}")


def report_time(captures, rounds):
    means = []
    for _ in range(rounds):
        started = time.process_time()
        for capture in captures:
            harvest(capture)
        means.append((time.process_time() - started) / len(captures) * 1000)
    print(
        f"CPU a page: {statistics.median(means):.1f} ms, the median of {rounds} rounds from {min(means):.1f} "
        f"to {max(means):.1f} (target {TARGET_MILLISECONDS})"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("pages", type=Path, help="a folder of .html.gz files")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--time-only", action="store_true", help="leave out the comparison with Chromium")
    arguments = parser.parse_args()
    if not (captures := read_pages(arguments.pages)):
        parser.error(f"{arguments.pages} holds no .html.gz file")
    print(
        f"{len(captures)} pages, {statistics.mean(len(capture.body) for capture in captures) / 1000:.0f} kB on average"
    )
    report_time(captures, arguments.rounds)
    if not arguments.time_only:
        report_coverage(captures)


if __name__ == "__main__":
    main()
