"""Pictures a second, CPU and peak memory of the whole pipeline.

    python -m benchmarks.pipeline PHOTOS --folder DIR [PART...]

Each part is one command, timed from its start to its exit on a new store, so starting and stopping the roles counts.
The folder keeps the pictures and each part's result, so the parts can be run one at a time.

    check          `copyhound check` on the files: what the others are compared with
    crawl          `copyhound crawl --delay 0 --wait` on a loopback site with ten of them a page
    latency        the same, with 200 ms before each picture, spread over 50 hosts
    stock          Scrapy's ImagesPipeline plus pHash on the site of `crawl`
    stock-latency  and on the site of `latency`
    pages-1x       `crawl` with one picture a page, on a tenth of the pictures
    pages-10x      and on all of them, to compare peak memory
"""

import argparse
import json
import os
import sys
import tempfile
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

from benchmarks.pipeline.measuring import measure
from benchmarks.pipeline.photos import prepare
from benchmarks.pipeline.site import Site, serving
from benchmarks.pipeline.stock import phash
from benchmarks.trials import empty_backends
from rights.owners import Owners

PARTS = ("check", "crawl", "latency", "stock", "stock-latency", "pages-1x", "pages-10x")
TARGET_SHARES = {"crawl": 0.7, "latency": 0.6}
COPYHOUND = [sys.executable, "-m", "copyhound"]


def _run(command, environment, helpers):
    """The measurements, and the JSON lines that the command printed."""
    with tempfile.TemporaryFile() as output:
        result = measure(command, os.environ | environment, output, helpers)
        output.seek(0)
        return result, [json.loads(line) for line in output]


@contextmanager
def _store_with(works):
    """Yields a command's environment, and the process id of its Redis."""
    with empty_backends() as backends:
        environment = backends.settings.environment() | {"COPYHOUND_ALLOW_NETWORKS": "127.0.0.0/8"}
        Owners(backends).add("Benchmark", [])
        _run([*COPYHOUND, "works", "add", *map(str, works), "--owner", "Benchmark", "--json"], environment, {})
        yield environment, backends.redis.info("server")["process_id"]


def check(works, pictures):
    with _store_with(works) as (environment, redis):
        result, lines = _run([*COPYHOUND, "check", str(pictures), "--json"], environment, {"redis": redis})
    return result | {
        "pictures": len(lines),
        "matched": sum(bool(line["matches"] or line["possible"]) for line in lines),
    }


def crawl(works, site):
    with _store_with(works) as (environment, redis), serving(site) as (url, server):
        command = [*COPYHOUND, "crawl", url, "--delay", "0", "--max-pages", str(site.pages), "--wait", "--json"]
        result, [shown] = _run(command, environment, {"redis": redis, "site": server})
    media = Counter(shown["media"])
    return result | {
        "pictures": media["matched"] + media["no_match"] + media["featureless"],
        "matched": media["matched"],
    }


def stock(works, site):
    with serving(site) as (url, server):
        command = [sys.executable, "-m", "benchmarks.pipeline.stock", url, *map(phash, works)]
        result, [counts] = _run(command, {}, {"site": server})
    return result | counts


def run_part(part, works, pictures, count):
    if part == "check":
        result = check(works, pictures)
    elif part.startswith("pages"):
        count = count if part == "pages-10x" else count // 10
        result = crawl(works, Site(pictures, count, 1))
    else:
        site = Site(pictures, count // 10, 10, *((0.2, 50) if part.endswith("latency") else ()))
        result = (stock if part.startswith("stock") else crawl)(works, site)
    if result["pictures"] != count:
        raise SystemExit(f"{part} handled {result['pictures']:,} of {count:,} pictures.")
    return result


def show(results):
    rates = {part: result["pictures"] / result["seconds"] for part, result in results.items()}
    for part, result in results.items():
        line = f"{part}: {result['pictures']:,} pictures, {result['matched']} matched, {result['seconds']:.1f} s"
        line += f", {rates[part]:.1f} a second"
        if part in TARGET_SHARES and "check" in rates:
            line += f", {rates[part] / rates['check']:.0%} of check (target {TARGET_SHARES[part]:.0%})"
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
    arguments = parser.parse_intermixed_args()
    if set(arguments.parts) - set(PARTS) or arguments.count % 10 or arguments.count <= 0:
        parser.error(f"the parts are {', '.join(PARTS)}, and --count is a positive multiple of ten")
    works, pictures = prepare(arguments.photos, arguments.folder, arguments.count)
    saved = arguments.folder / f"results-{arguments.count}.json"
    results = json.loads(saved.read_text()) if saved.exists() else {}
    for part in arguments.parts or PARTS:
        results[part] = run_part(part, works, pictures, arguments.count)
        saved.write_text(json.dumps(results, indent=1))
    show({part: results[part] for part in PARTS if part in results})


if __name__ == "__main__":
    main()
