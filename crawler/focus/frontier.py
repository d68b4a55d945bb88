"""The frontier of a focused crawl. Links wait as candidates, and the page budget is spent on the best of them."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, cast

from backends.connections import Backends
from backends.domains.public_suffixes import suffix_list
from backends.jobs.copy_reports import page_digest
from backends.web.rate_limits import host_of
from crawler.control.page_statuses import MAX_UNFOLLOWED_RECORDED
from crawler.control.spec import CrawlSpec
from crawler.scheduling.frontier import BATCH_SIZE, FOCUS_PARTS, Frontier, FrontierEntry, crawl_key, frontier_script

LISTED_HOSTS = 10
_STEP = frontier_script("focus/frontier.lua")


@dataclass(frozen=True)
class FocusPolicy:
    """The parameters that divide a focused crawl's page budget among hosts and links.

    A host's *yield* is the share of its pages that showed a copy. A link's weight multiplies the odds that this yield
    gives it.
    """

    exploring_share: float = 0.2
    # A host starts as if it had shown `prior_copies` on `prior_pages`.
    prior_copies: float = 0.03
    prior_pages: float = 3
    fit_weight: float = 30  # Of a link whose words fit a work perfectly.
    endorsement_weight: float = 2  # Of a link from a page with a copy.
    # The crawl waits for a busy host whose chance is this many times that of the best idle one.
    worth_waiting_ratio: float = 3
    max_host_wait_seconds: float = 15
    max_pause_seconds: float = 2  # However much there is to wait for, a page is chosen this often.
    max_candidates: int = 2_000_000


DEFAULT_POLICY = FocusPolicy()


class FocusedFrontier(Frontier):
    """A frontier that keeps links as scored candidates, and queues the best of them as there is room."""

    def __init__(
        self, backends: Backends, crawl_id: str, spec: CrawlSpec, policy: FocusPolicy = DEFAULT_POLICY
    ) -> None:
        super().__init__(backends, crawl_id, spec)
        self._ledger = backends.ledger
        self._crawl_id = crawl_id
        self._fit_weight = policy.fit_weight
        self._focus_keys = {part: crawl_key(crawl_id, part) for part in FOCUS_PARTS}
        pages = spec.page_limit
        limits = {
            "page_limit": pages,
            # Past its share, a site is read only when no other has a link waiting.
            "site_share": max(pages // 10, min(pages // 4, 100), 1),
            "site_limit": max(pages // 2, 1),
            "max_host_candidates": max(pages // 2, 1000),
            # Running further ahead of the workers would spend the budget before their reports come.
            "max_unanswered": max(pages // 20, 4),
            "per_host": self._leases_per_host,
            "delay": spec.delay or 0,
            "owner": spec.owner_id or "",
            "kept": MAX_UNFOLLOWED_RECORDED,
        }
        self._policy = json.dumps(vars(policy) | limits)

    def offer(self, page_url: str | None, fits: Mapping[FrontierEntry, float]) -> None:
        """Add links as candidates, each with a score from 0 to 1 for how well its words fit the works.

        `page_url` is the page that has them, if it may turn out to show a copy.
        """
        links = [
            {
                "url": entry.url,
                "depth": entry.depth,
                "home": entry.home,
                "barren_hops": entry.barren_hops,
                "parent_shape": entry.parent_shape,
                "name": page_digest(entry.url),
                "host": (host := host_of(entry.url)),
                "site": site_of(host),
                "weight": round(self._fit_weight**fit * 16) / 16,
            }
            for entry, fit in fits.items()
        ]
        page, depth_matters = page_digest(page_url) if page_url else "", self._spec.depth is not None
        for start in range(0, len(links), BATCH_SIZE):
            self._step("offer", links=links[start : start + BATCH_SIZE], page=page, depth_matters=depth_matters)

    def claim(self, wanted: int) -> list[FrontierEntry]:
        """Lease up to `wanted` entries: first those that are already queued, then newly chosen candidates."""
        claimed = super().claim(wanted)
        if (room := wanted - len(claimed)) and self._step("choose", wanted=room, unanswered=self._unanswered_jobs()):
            claimed += super().claim(room)
        return claimed

    def progress(self) -> dict[str, Any]:
        """Return counts of how the pages were spent, and the hosts with the most pages that show a copy."""
        chosen, explored = self._redis.hmget(self._keys["record"], ["chosen", "explored"])
        yields = self._focus_keys["yields"]
        best = cast(Iterable[tuple[str, float]], self._redis.zrevrange(yields, 0, LISTED_HOSTS - 1, withscores=True))
        return {
            "candidates": self._redis.hlen(self._focus_keys["candidates"]),
            "chosen": int(chosen or 0),
            "explored": int(explored or 0),
            "hosts_with_copies": self._redis.zcard(yields),
            "best_hosts": [{"host": host, "pages_with_copies": int(pages)} for host, pages in best],
        }

    def close(self, keep_statuses_seconds: float) -> None:
        expiring = ("host_stats", "site_pages")  # A retry goes on from these.
        self._redis.unlink(*(name for part, name in self._focus_keys.items() if part not in ("yields", *expiring)))
        for part in expiring:
            self._redis.expire(self._focus_keys[part], round(keep_statuses_seconds))
        super().close(keep_statuses_seconds)

    def _unanswered_jobs(self) -> int:
        """Count the crawl's unfinished jobs, except those waiting for a failing host, which may take a long time."""
        pending = self._ledger.pending(self._crawl_id)
        return pending and pending - self._ledger.waiting_jobs(self._crawl_id)

    def _step(self, name: str, **arguments: Any) -> Any:
        if name == "admit":
            entries: Sequence[Mapping[str, str]] = arguments["entries"]
            arguments["sites"] = {entry["host"]: site_of(entry["host"]) for entry in entries}
        keys = [*self._keys.values(), *self._focus_keys.values()]
        return _STEP(self._redis, keys, [name, json.dumps(arguments), self._policy])


def open_frontier(backends: Backends, crawl_id: str, spec: CrawlSpec) -> Frontier:
    """Return the crawl's frontier, which is a `FocusedFrontier` if the spec asks for focus."""
    return (FocusedFrontier if spec.focus else Frontier)(backends, crawl_id, spec)


@lru_cache(maxsize=10_000)
def site_of(host: str) -> str:
    """Return the host's registrable domain, so that subdomains share one budget. An IP address is its own site."""
    name = host.partition(":")[0]
    if host.startswith("[") or "." not in name or name.rpartition(".")[2].isdigit():
        return host
    return suffix_list()(name).top_domain_under_public_suffix or ".".join(name.split(".")[-2:])
