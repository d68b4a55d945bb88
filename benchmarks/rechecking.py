"""Compares the result cache and the look-back for hashes with identifying afresh.

    python -m benchmarks.rechecking TRIAL

Every `--every`th query is crawled while half of the works that those copy are registered. Then the other half is
registered and a fifth of the first half removed, and the queries are crawled again. Last, the works' hashes are listed.
"""

import argparse
import hashlib
from ipaddress import ip_network
from pathlib import Path

from backends.database.statements import batches
from backends.startup import connect
from benchmarks.trials import empty_backends, picture_at, register, truth
from matcher.catalog import Catalog
from matcher.hashlists import HashLists
from matcher.history import look_back
from matcher.identifier import Identifier
from matcher.methods import BINARY_METHODS
from matcher.service import LocalSearch
from tests.support.stages import running_stages
from tests.support.web import Site
from workers.cache.result_cache import ResultCache

METHODS = ("pdq", "phash", "dhash", "haar")


def crawl(stages, names):
    """Returns how many pictures were fingerprinted."""
    count = 0
    for some in batches(names, 10):
        stages.visit(*some)
        count += stages.fingerprinted
    return round(count)


def answer(inspection):
    return sorted((match.work_id, match.confidence) for match in inspection.matches)


def compare_cache(backends, stages, queries, works):
    catalog = Catalog(backends)
    first = register(catalog, works[::2])
    crawl(stages, queries)
    register(catalog, works[1::2])
    for work_id in first[::5]:
        catalog.remove(work_id)
    fingerprinted = crawl(stages, queries)
    sha256s = [hashlib.sha256(content).hexdigest() for content in queries.values()]
    cached = ResultCache(backends).results(sha256s)
    fresh = [found for found, _ in Identifier(backends, LocalSearch(backends)).pictures(list(queries.values()))]
    differing = sum(
        answer(cached[each].inspection) != answer(found) for each, found in zip(sha256s, fresh, strict=True)
    )
    matched = sum(bool(found.matches) for found in fresh)
    print(
        f"{len(queries)} pictures, {matched} matched, {fingerprinted} fingerprinted again, {differing} answers differ"
    )


def compare_hash_look_back(backends, folder, queries, works):
    lists, pictures = HashLists(backends), {path.stem: picture_at(path) for path in works}
    for name in METHODS:
        lists.add(name, {f"{name}:{stem}": BINARY_METHODS[name].hash(each).hex() for stem, each in pictures.items()})
    leads = {(lead.work_id, lead.image_url.rpartition("/")[2]) for lead in look_back(backends, list(lists.work_ids()))}
    exact = {(match.work_id, query) for query in queries for match in lists.match([picture_at(folder / query)])[0]}
    for name in METHODS:
        wanted, found = ({pair for pair in pairs if pair[0].startswith(f"{name}:")} for pairs in (exact, leads))
        print(f"{name}: leads to {len(wanted & found)} of {len(wanted)} matches, and {len(found - wanted)} other leads")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("trial", type=Path)
    parser.add_argument("--every", type=int, default=10)
    arguments = parser.parse_args()
    rows, folder = truth(arguments.trial)[:: arguments.every], arguments.trial / "queries"
    queries = {row["query"]: (folder / row["query"]).read_bytes() for row in rows}
    copied = {row["work"] for row in rows}
    works = [path for path in sorted((arguments.trial / "works").iterdir()) if path.stem in copied]
    with empty_backends() as empty:
        loopback = {"allow_networks": (ip_network("127.0.0.0/8"),)}
        with (
            connect(empty.settings.model_copy(update=loopback)) as backends,
            running_stages(backends, Site()) as stages,
        ):
            stages.serve(**queries)
            compare_cache(backends, stages, queries, works)
            compare_hash_look_back(backends, folder, queries, works)


if __name__ == "__main__":
    main()
