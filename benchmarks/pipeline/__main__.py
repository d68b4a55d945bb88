"""Pictures a second, CPU and peak memory of the whole pipeline.

    python -m benchmarks.pipeline PHOTOS --folder DIR [--first-release] [PART...]

Each part is one command, timed from its start to its exit on a new store, so starting and stopping the roles counts.
The folder keeps the pictures and each part's result, so the parts can be run one at a time. With
`--first-release`, each of Copyhound's parts is run again with that release's code, which is taken from git.

    check          `copyhound check` on the files: what the others are compared with
    crawl          `copyhound crawl --delay 0 --wait` on a loopback site with ten of them a page
    recrawl        `crawl`, then the same after one new work that no picture copies, and after one that some do
    latency        `crawl`, with 200 ms before each picture, spread over 50 hosts
    stock          Scrapy's ImagesPipeline plus pHash on the site of `crawl`
    stock-latency  and on the site of `latency`
    pages-1x       `crawl` with one picture a page, on a tenth of the pictures
    pages-10x      and on all of them, to compare peak memory
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

from redis import Redis

from backends.redis_store.embedded import EmbeddedServer
from backends.redis_store.keys import key
from backends.settings import PREFIX
from benchmarks.pipeline.measuring import measure
from benchmarks.pipeline.photos import prepare
from benchmarks.pipeline.site import Site, serving
from benchmarks.pipeline.stock import phash
from tests.support.first_release import PROJECT, extract_first_release

PARTS = ("check", "crawl", "recrawl", "latency", "stock", "stock-latency", "pages-1x", "pages-10x")
TARGET_SHARES = {"crawl": 0.8, "latency": 0.6}
COPYHOUND = [sys.executable, "-P", "-m", "copyhound"]
FIRST_RELEASE = " (first release)"


def _run(command, environment, helpers):
    """The measurements, and the JSON lines that the command printed."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(PREFIX)}
    with tempfile.TemporaryFile() as output:
        result = measure(command, inherited | environment, output, helpers)
        output.seek(0)
        return result, [json.loads(line) for line in output]


class Installation:
    """One release's commands, on a home whose embedded server stays up."""

    def __init__(self, code, home, server):
        self._redis = Redis.from_url(server.url, decode_responses=True)
        self._environment = {
            "PYTHONPATH": str(code),
            "COPYHOUND_HOME": str(home),
            "COPYHOUND_REDIS_URL": server.url,
            "COPYHOUND_ALLOW_NETWORKS": "127.0.0.0/8",
            "COPYHOUND_LOG_LEVEL": "WARNING",
        }

    def run(self, *arguments, **helpers):
        helpers["redis"] = self._redis.info("server")["process_id"]
        return _run([*COPYHOUND, *map(str, arguments), "--json"], self._environment, helpers)

    def register(self, works):
        self.run("works", "add", *works, "--owner", "Benchmark")

    def crawl(self, site, url, server):
        before = self._counter("fingerprinted"), self._counter("downloaded_bytes")
        result, [shown] = self.run("crawl", url, "--delay", 0, "--max-pages", site.pages, "--wait", site=server)
        media = Counter(shown["media"])
        return result | {
            "pictures": media["matched"] + media["no_match"] + media["featureless"],
            "matched": media["matched"],
            "fingerprinted": self._counter("fingerprinted") - before[0],
            "downloaded_bytes": self._counter("downloaded_bytes") - before[1],
        }

    def _counter(self, name):
        return round(float(self._redis.hget(key("metrics"), json.dumps([name, []])) or 0))


@contextmanager
def installed(code, works):
    with tempfile.TemporaryDirectory() as home, (server := EmbeddedServer(Path(home))).in_use():
        installation = Installation(code, home, server)
        installation.run("owners", "add", "Benchmark")
        installation.register(works)
        yield installation


def check(code, works, pictures):
    with installed(code, works) as installation:
        result, lines = installation.run("check", pictures)
    return result | {
        "pictures": len(lines),
        "matched": sum(bool(line["matches"] or line["possible"]) for line in lines),
    }


def crawl(code, works, site):
    with installed(code, works) as installation, serving(site) as served:
        return installation.crawl(site, *served)


def recrawl(code, works, site):
    """The first picture copies the first work. The last work has no copy among the first 19,900 pictures."""
    copied, *others, unrelated = works
    with installed(code, others) as installation, serving(site) as served:
        results = {"first crawl": installation.crawl(site, *served)}
        for name, work in (("after an unrelated work", unrelated), ("after a copied work", copied)):
            installation.register([work])
            results[name] = installation.crawl(site, *served)
    return {f"recrawl, {name}": result for name, result in results.items()}


def stock(works, site):
    with serving(site) as (url, server):
        command = [sys.executable, "-m", "benchmarks.pipeline.stock", url, *map(phash, works)]
        result, [counts] = _run(command, {}, {"site": server})
    return result | counts


def run_part(part, code, works, pictures, count):
    """Its results by name."""
    if part == "check":
        results = {part: check(code, works, pictures)}
    elif part == "recrawl":
        results = recrawl(code, works, Site(pictures, count // 10, 10))
    elif part.startswith("pages"):
        count = count if part == "pages-10x" else count // 10
        results = {part: crawl(code, works, Site(pictures, count, 1))}
    else:
        site = Site(pictures, count // 10, 10, *((0.2, 50) if part.endswith("latency") else ()))
        results = {part: stock(works, site) if part.startswith("stock") else crawl(code, works, site)}
    for name, result in results.items():
        if result["pictures"] != count:
            raise SystemExit(f"{name} handled {result['pictures']:,} of {count:,} pictures.")
    return results


def show(results):
    rates = {name: result["pictures"] / result["seconds"] for name, result in results.items()}
    for name, result in results.items():
        part = name.removesuffix(FIRST_RELEASE)
        line = f"{name}: {result['pictures']:,} pictures, {result['matched']} matched, {result['seconds']:.1f} s"
        line += f", {rates[name]:.1f} a second"
        if part in TARGET_SHARES and (checked := name.replace(part, "check")) in rates:
            line += f", {rates[name] / rates[checked]:.0%} of check (target {TARGET_SHARES[part]:.0%})"
        if part.startswith("recrawl"):
            line += f", {result['fingerprinted']:,} fingerprinted, {result['downloaded_bytes'] / 1e6:.1f} MB downloaded"
        each = {unit: 1000 * seconds / result["pictures"] for unit, seconds in result["cpu_seconds"].items()}
        print(line)
        print(f"  CPU ms a picture: {sum(each.values()):.1f} =", ", ".join(f"{u} {ms:.1f}" for u, ms in each.items()))
        print("  peak MB of one process:", ", ".join(f"{u} {mb}" for u, mb in sorted(result["peak_mb"].items())))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("photos", type=Path, help="a folder of JPEG photographs")
    parser.add_argument("parts", nargs="*", metavar="PART", help="default: all")
    parser.add_argument("--folder", type=Path, required=True, help="for the pictures and the results")
    parser.add_argument("--count", type=int, default=5000, help="pictures on the site, a multiple of ten")
    parser.add_argument("--first-release", action="store_true", help="also measure the first release")
    arguments = parser.parse_intermixed_args()
    if set(arguments.parts) - set(PARTS) or arguments.count % 10 or arguments.count <= 0:
        parser.error(f"the parts are {', '.join(PARTS)}, and --count is a positive multiple of ten")
    works, pictures = prepare(arguments.photos, arguments.folder, arguments.count)
    saved = arguments.folder / f"results-{arguments.count}.json"
    results = json.loads(saved.read_text()) if saved.exists() else {}
    with tempfile.TemporaryDirectory() as scratch:
        releases = {"": PROJECT} | ({FIRST_RELEASE: Path(scratch)} if arguments.first_release else {})
        if arguments.first_release and not extract_first_release(Path(scratch)):
            raise SystemExit("This checkout does not have the first release's commit.")
        for code in releases.values():
            subprocess.run([sys.executable, "-m", "compileall", "-q", "-x", r"\.venv", code], check=True)
        for part in arguments.parts or PARTS:
            for suffix, code in releases.items() if not part.startswith("stock") else [("", PROJECT)]:
                measured = run_part(part, code, works, pictures, arguments.count)
                results |= {name + suffix: result for name, result in measured.items()}
                saved.write_text(json.dumps(results, indent=1))
    show(results)


if __name__ == "__main__":
    main()
