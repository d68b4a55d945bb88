"""How many copies a focused crawl finds on 5% of a generated web, against breadth-first. web.py describes the web.

python -m benchmarks.focus simulate [--seeds 1 2 3] [--hosts N] [--works N] [--policy NAME=VALUE ...]
python -m benchmarks.focus loopback [--seeds 1] [--hosts N] [--layouts clustered]
python -m benchmarks.focus frontier [--hosts N]
    python -m benchmarks.focus terms [--works N]

simulate   the real frontier and scoring, with late reports and no HTTP. Tune with seed 0, and report on others
loopback   the real roles over loopback HTTP
frontier   what 20 waiting URLs on each of 50,000 hosts cost the frontier
    terms      what the words of 100,000 works cost a crawler
"""

import argparse
import time
from collections import Counter

import psutil

from benchmarks.focus import frontier_load, loopback
from benchmarks.focus.simulation import describe_works, simulate
from benchmarks.focus.web import Web
from benchmarks.trials import empty_backends
from crawler.focus.frontier import FocusPolicy
from crawler.focus.terms import TermIndex

BUDGET_SHARE = 0.05
TARGETS = {"clustered": 3, "random": 0.9}


def simulated(arguments, seed):
    """For each layout: the web, and the copies found breadth-first and with focus."""
    policy = FocusPolicy(**{name: float(value) for name, value in (each.split("=") for each in arguments.policy)})
    plain = None  # Breadth-first reads the same pages wherever the copies are.
    for layout in arguments.layouts:
        web = Web(seed, arguments.hosts or 2000, arguments.works or 1000, layout == "clustered")
        with empty_backends() as backends:
            describe_works(backends, web.works)
            budget = round(web.pages * BUDGET_SHARE)
            plain = plain or simulate(backends, web, budget, False)
            focused = simulate(backends, web, budget, True, policy)
        hosts = Counter(web.host_of[focused].tolist())
        print(f"  read {len(plain):,} and {len(focused):,} pages; with focus on {len(hosts):,} hosts,", end=" ")
        print(f"at most {max(hosts.values()):,} on one", flush=True)
        yield layout, web, int(web.shows_copy[plain].sum()), int(web.shows_copy[focused].sum())


def over_loopback(arguments, seed):
    for layout in arguments.layouts:
        web = loopback.loopback_web(seed, arguments.hosts or 2000, layout == "clustered")
        plain, focused = (loopback.crawl(web, round(web.pages * BUDGET_SHARE), focus) for focus in (False, True))
        print(f"  breadth-first {plain}, focused {focused}", flush=True)
        yield layout, web, plain["copies"], focused["copies"]


def compare_crawls(arguments):
    plain_totals, focused_totals = Counter(), Counter()
    crawl_both_ways = simulated if arguments.part == "simulate" else over_loopback
    for seed in arguments.seeds:
        for layout, web, plain, focused in crawl_both_ways(arguments, seed):
            copies = int(web.shows_copy.sum())
            print(f"seed {seed}, {layout}: of {copies:,} copies, breadth-first {plain}, focused {focused}", flush=True)
            plain_totals[layout] += plain
            focused_totals[layout] += focused
    for layout, plain in plain_totals.items():
        ratio = f"{focused_totals[layout] / plain:.2f} times" if plain else "no ratio"
        print(f"{layout}: {focused_totals[layout]:,} against {plain:,}, {ratio} (target {TARGETS[layout]})")


def load_frontier(hosts):
    for focus in (True, False):
        small_ms, large_ms, megabytes = frontier_load.compare(hosts, focus)
        print(
            f"{'focused' if focus else 'breadth-first'}: {small_ms:.2f} CPU ms a page on "
            f"{frontier_load.SMALL_HOSTS} hosts, {large_ms:.2f} on {hosts:,}, which is {large_ms / small_ms:.2f} times "
            f"(target under 1.5); Redis holds {megabytes} MB",
            flush=True,
        )


def time_terms(works):
    web = Web(1, 200, works)
    descriptions = [" ".join([work.title, *work.keywords]) for work in web.works]
    texts = [text for page in range(3000) for _, text in web.content(page)[1]]
    memory, started = psutil.Process().memory_info().rss, time.process_time()
    terms = TermIndex(descriptions)
    built, megabytes = time.process_time(), (psutil.Process().memory_info().rss - memory) >> 20
    mean_fit = sum(map(terms.fit, texts)) / len(texts)
    microseconds = 1e6 * (time.process_time() - built) / len(texts)
    print(f"{works:,} works: indexed in {built - started:.1f} CPU s and {megabytes} MB;", end=" ")
    print(f"{microseconds:.0f} CPU µs a link, whose mean fit is {mean_fit:.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=["simulate", "loopback", "frontier", "terms"])
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--hosts", type=int, help="default: 2,000 with 100 pages each on average, or 50,000")
    parser.add_argument("--works", type=int, help="default: 1,000 in a simulation, or 100,000")
    parser.add_argument("--layouts", nargs="+", choices=list(TARGETS), default=list(TARGETS))
    parser.add_argument("--policy", nargs="+", default=[], metavar="NAME=VALUE", help="in a simulation")
    arguments = parser.parse_args()
    if arguments.part == "frontier":
        load_frontier(arguments.hosts or 50_000)
    elif arguments.part == "terms":
        time_terms(arguments.works or 100_000)
    else:
        compare_crawls(arguments)


if __name__ == "__main__":
    main()
