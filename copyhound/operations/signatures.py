"""Keeps the matcher's signatures consistent with the works in the database, which is the source of truth."""

from collections.abc import Iterable, Mapping
from functools import partial

from backends.connections import Backends
from backends.database.binding import binding, open_database
from backends.database.statements import batches
from backends.formats import SIGNATURES_LOST_KEY
from backends.jobs.ledger import NewJob
from backends.redis_store.keys import digest
from copyhound.operations.look_back import LookBack
from matcher.catalog import Catalog
from matcher.hashlists import HashLists
from rights.catalog.works import Works
from rights.storage.cleanups import Cleanups

REBUILD = "rebuild"  # The task, and the name under which the ledger counts its jobs.
_WORKS_PER_JOB = 20


def remove_signature(backends: Backends, work_id: str) -> None:
    Catalog(backends).remove(work_id)
    HashLists(backends).remove(work_id)
    LookBack(backends).withdraw(work_id)


def cleanups(backends: Backends) -> Cleanups:
    """Return the clean-up queue, set up to remove the signatures of deleted works too."""
    return Cleanups(backends, partial(remove_signature, backends))


def signed_work_ids(backends: Backends) -> set[str]:
    """The works that the matcher has a signature or a hash of."""
    return Catalog(backends).work_ids() | HashLists(backends).work_ids()


def unsigned_works(backends: Backends) -> dict[str, str]:
    """Return the kind of each work that has no signature, by id. Rows are read first, as they are written last."""
    kinds = Works(backends).kinds()
    return {work_id: kinds[work_id] for work_id in kinds.keys() - signed_work_ids(backends)}


def publish_hashes(backends: Backends, work_ids: Iterable[str], looks_back: bool = True) -> set[str]:
    """Give the matcher the stored hashes of these works, and ask for their look-back. Returns those that have one."""
    works, lists, published = Works(backends), HashLists(backends), set[str]()
    for some in batches(work_ids, 5000):
        hashes: Mapping[str, tuple[str, str]] = works.hashes_of(some)
        for method in {method for method, _ in hashes.values()}:
            lists.add(method, {work_id: text for work_id, (its_method, text) in hashes.items() if its_method == method})
        lists.remove(*(hashes.keys() - works.hashes_of(hashes)))  # Those were deleted meanwhile.
        if looks_back and hashes:
            LookBack(backends).request(*hashes)
        published.update(hashes)
    return published


def restore_missing(backends: Backends) -> None:
    """Put back the hashes that Redis lacks, and queue jobs that make the missing signatures again."""
    missing = unsigned_works(backends)
    hashed = (work_id for work_id, kind in missing.items() if kind == "hash")
    # Unless Redis was emptied, these are of an import that was cut short, and have had no look-back.
    publish_hashes(backends, hashed, looks_back=not backends.redis.exists(SIGNATURES_LOST_KEY))
    for some in batches(sorted(work_id for work_id, kind in missing.items() if kind != "hash"), _WORKS_PER_JOB):
        backends.ledger.submit(NewJob(REBUILD, " ".join(some).encode(), REBUILD, digest(*some)))


def restore_if_counts_differ(backends: Backends) -> None:
    """Restore missing signatures if there are fewer than files, which is a quick test for data that Redis lost."""
    is_short = Works(backends).count_files() > len(Catalog(backends)) + len(HashLists(backends))
    if is_short and not backends.ledger.pending(REBUILD):
        restore_missing(backends)


def recover_from_a_wipe(backends: Backends) -> None:
    """Run one step of rebuilding the signatures after Redis was emptied. Pictures wait until that is done."""
    if not binding(backends):
        open_database(backends)
    state = backends.redis.get(SIGNATURES_LOST_KEY)
    if state == "lost":
        restore_missing(backends)
        backends.redis.set(SIGNATURES_LOST_KEY, "rebuilding", xx=True)
    if state and not backends.ledger.pending(REBUILD):
        backends.redis.delete(SIGNATURES_LOST_KEY)
