"""Crawls. The operator starts any; an owner imports their own sites, searches within a quota, and sees only those."""

import json
import re
from typing import Annotated, Literal
from urllib.parse import quote

from fastapi import HTTPException, Query

from backends.errors import Conflict, InputRefused
from copyhound.api.access import Caller, CurrentCaller
from copyhound.api.conventions import Cursor, Json, Limit, Listing, api_router, listing, page_by_rank
from copyhound.api.records import CrawlRecord, UrlRecord
from copyhound.operations.quotas import requested_pages, spend_quota, start_within_quota
from copyhound.operations.retrying import retry_crawl
from crawler.control.crawls import Crawl, CrawlSpec
from crawler.control.page_statuses import RETRIED_PAGE_STATUSES
from crawler.control.spec import DEFAULT_PAGES
from rights.accounts.owners import Owner
from rights.findings import Filters
from rights.rules.domains import covers
from rights.storage.paging import Page
from rights.texts import encodable
from workers.cancellation import drop_waiting

router = api_router("crawls")
MAX_OPEN_IMPORTS = 3
_LISTED_SEEDS = 10
# The crawl options that an owner may set. The others could make a crawl impolite, endless, slow or off-site.
_OPTIONS_OPEN_TO_OWNERS = {"seeds", "depth", "max_pages", "render", "purpose", "owner_id", "keep_to_path", "preview"}


@router.get("/crawls", response_model=Listing[CrawlRecord])
def list_crawls(
    caller: CurrentCaller,
    background: Annotated[bool, Query(description="Also the revisits and look-backs. Operator only")] = False,
    cursor: Cursor = None,
    limit: Limit = 20,
) -> Json:
    """Lists crawls, newest first, each with its first ten seeds."""

    def summary(crawl: Crawl) -> Json:
        return _described(caller, crawl.id) | {
            "seeds": crawl.spec.seeds[:_LISTED_SEEDS],
            "seed_count": len(crawl.spec.seeds),
        }

    return listing(Page(*caller.services.crawls.page(cursor, limit, background, owner_id=caller.owner_id)), summary)


@router.post("/crawls", status_code=201, response_model=CrawlRecord)
def start_crawl(caller: CurrentCaller, spec: CrawlSpec) -> Json:
    """Starts a crawl. An owner's search counts against their quota. A portfolio import does not, and needs seeds on
    their own sites.
    """
    if (text := json.dumps(spec.model_dump(), ensure_ascii=False)) != encodable(text):
        raise InputRefused("The request holds half of a surrogate pair, which is no character. Send valid Unicode.")
    if spec.is_background:
        raise InputRefused("Copyhound starts revisits, look-backs and crawls of leads by itself. Leave `purpose` out.")
    if spec.owner_id is not None or caller.owner_id:
        owner = caller.owner(spec.owner_id)
        spec = spec.model_copy(update={"owner_id": owner.id})
        if caller.owner_id:
            _refuse_operators_options(caller, spec)
            if spec.purpose == "search":
                return _described(caller, start_within_quota(caller.services.backends, owner.id, spec).id)
            spec = _restrict_to_own_sites(caller, spec, owner)
    return _described(caller, caller.services.crawls.start(spec).id)


@router.get("/crawls/{crawl_id}", response_model=CrawlRecord)
def get_crawl(caller: CurrentCaller, crawl_id: str) -> Json:
    return _described(caller, _visible(caller, crawl_id))


@router.get("/crawls/{crawl_id}/urls", response_model=Listing[UrlRecord])
def list_crawl_urls(
    caller: CurrentCaller,
    crawl_id: str,
    status: Annotated[str | None, Query(max_length=40)] = None,
    cursor: Cursor = None,
    limit: Limit = 50,
) -> Json:
    """Lists each page URL with its status, then the latest media URLs that failed."""
    urls = caller.services.crawls.urls(_visible(caller, crawl_id), status)
    return listing(page_by_rank(urls, cursor, limit), dict)


@router.post("/crawls/{crawl_id}/{action}", response_model=CrawlRecord)
def control_crawl(caller: CurrentCaller, crawl_id: str, action: Literal["pause", "resume", "cancel", "retry"]) -> Json:
    """Pauses, resumes, cancels or retries a crawl. Only the operator pauses and resumes. Cancelling keeps what was
    found, and ends the repeats.

    Retrying queues the pages and pictures that failed, and adds their numbers to the answer as `retried`.
    """
    crawls, crawl_id = caller.services.crawls, _visible(caller, crawl_id)
    if action == "retry":
        if caller.owner_id and crawls.get(crawl_id).spec.purpose == "search":
            if (crawl_now := crawls.describe(crawl_id))["state"] != "cancelled" and crawl_now["retryable"]:
                spend_quota(caller.services.backends, caller.owner_id, _cost_of_retrying(crawl_now))
        elif caller.owner_id and crawls.is_finished(crawl_id):
            _refuse_too_many_imports(caller, caller.owner_id)
        retried = retry_crawl(caller.services.backends, crawl_id)
        return _described(caller, crawl_id) | {"retried": vars(retried)}
    if action != "cancel":
        caller.must_be_operator(f"{action} a crawl")
    crawl = {"pause": crawls.pause, "resume": crawls.resume, "cancel": crawls.cancel}[action](crawl_id)
    if action == "cancel":
        drop_waiting(caller.services.backends, crawl.id)
    return _described(caller, crawl.id)


def _described(caller: Caller, crawl_id: str) -> Json:
    crawl = caller.services.crawls.describe(crawl_id)
    if caller.owner_id and crawl["obstacle"]:  # The cause names the server's folders and stores.
        crawl["obstacle"] = "A part of Copyhound is not working. Nothing is lost. Tell the operator."
    if caller.owner_id and crawl["purpose"] == "search":
        # A crawl looks for every owner's works, and the number of matches would tell of the others'.
        if compared := sum(crawl["media"].pop(status, 0) for status in ("matched", "no_match")):
            crawl["media"]["compared"] = compared
        meanings = crawl["meanings"]["media"] | {"compared": "Compared with the registered works"}
        crawl["meanings"]["media"] = {status: meanings[status] for status in crawl["media"]}
        crawl["findings"] = caller.services.findings.totals(Filters(owner_id=caller.owner_id, crawl_id=crawl_id)).count
    return crawl


def _cost_of_retrying(crawl: Json) -> int:
    """Return a retry's cost in quota: the failed pages, plus the pages that the crawl may still reach through them."""
    requested = requested_pages(crawl["pages"])
    failed = sum(count for status, count in crawl["pages"].items() if status in RETRIED_PAGE_STATUSES)
    unused: int = max(0, crawl["max_pages"] - requested) if failed and crawl["ended_at"] else 0
    return max(1, int(failed) + unused)


def _refuse_too_many_imports(caller: Caller, owner_id: str) -> None:
    latest, _ = caller.services.crawls.page(limit=100, owner_id=owner_id)
    imports = [crawl for crawl in latest if crawl.spec.purpose == "portfolio"]
    if sum(not caller.services.crawls.is_finished(crawl.id) for crawl in imports) >= MAX_OPEN_IMPORTS:
        raise Conflict(f"You can run {MAX_OPEN_IMPORTS} imports at once. Wait for one to finish, or stop it.")


def _visible(caller: Caller, crawl_id: str) -> str:
    crawl = caller.services.crawls.find(crawl_id)
    if not (crawl and caller.may_see(None if crawl.spec.is_background else crawl.spec.owner_id)):
        caller.not_found("crawl", crawl_id)
    return crawl_id


def _refuse_operators_options(caller: Caller, spec: CrawlSpec) -> None:
    if options := spec.model_dump(exclude_defaults=True).keys() - _OPTIONS_OPEN_TO_OWNERS:
        caller.must_be_operator(f"set a crawl's {', '.join(sorted(options))}")


def _restrict_to_own_sites(caller: Caller, spec: CrawlSpec, owner: Owner) -> CrawlSpec:
    if spec.page_limit > DEFAULT_PAGES:
        caller.must_be_operator(f"crawl more than {DEFAULT_PAGES:,} pages")
    sites = set()
    for seed in spec.seeds:
        if not (site := next((site for site in owner.domains if covers(site, seed)), None)):
            own = ", ".join(owner.domains[:10]) or "none yet"
            raise HTTPException(403, f"{seed[:200]} is not on one of your sites ({own}). Ask the operator to add it.")
        sites.add(site)
    _refuse_too_many_imports(caller, owner.id)
    # A site can be one folder of a shared host, whose other folders hold other people's pictures.
    return spec.model_copy(update={"include": ["|".join(map(_pattern, sorted(sites)))]})


def _pattern(site: str) -> str:
    domain, slash, path = site.partition("/")
    subdomains = r"(?:www\.)?" if slash else r"(?:[^/?#]+\.)?"
    prefix = re.escape(slash + quote(path, safe="/?=&@:+,;!$'()*"))
    return rf"^https?://{subdomains}\[?{re.escape(domain)}\]?(?::\d+)?{prefix}(?:[/?&]|$)"
