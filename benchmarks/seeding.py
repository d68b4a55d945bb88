"""Fills a store quickly: records and indexes only, with no blobs. No role runs, so nothing is fetched or sent."""

import random
import time
from decimal import Decimal

from backends.clock import DAY
from backends.connections import Backends
from backends.database.statements import batches
from crawler.control.crawls import Crawls, CrawlSpec
from rights.accounts.owners import Owner
from rights.cases.filing import Filing
from rights.catalog.works import Work, Works, work_id
from rights.evidence.model import Evidence
from rights.findings import VERDICTS, Filters, Findings
from rights.findings.model import Copy, Finding, HistoryEntry, finding_id
from rights.findings.rows import write_findings
from rights.licenses import License, Licenses, Terms
from rights.storage.transactions import owner_transaction
from rights.webhooks import Webhooks

_WORDS = ["harbour", "dawn", "alpine", "market", "portrait", "storm", "orchard", "bridge", "winter", "festival"]
_VERDICTS = {"infringing": 60, "licensed": 20, "own_site": 10, "needs_review": 10}
_STATES = {"new": 60, "confirmed": 15, "dismissed": 10, "notice_sent": 10, "resolved": 5}
_MATCH = {
    "score": 0.97,
    "region": [[0.0, 0.0], [1200.0, 0.0], [1200.0, 800.0], [0.0, 800.0]],
    "work_coverage": 1.0,
    "edits": ["resized", "recompressed"],
    "transform": [[1200.0, 0.0, 0.0], [0.0, 800.0, 0.0], [0.0, 0.0, 1.0]],
}


def seed(
    backends: Backends, owner: Owner, works: int, findings: int, sites: int = 5000, licenses: int = 0
) -> list[Work]:
    """Findings are spread over a year and every verdict and state. A few sites and works have thousands of them."""
    rng, now = random.Random(1), time.time()
    registered = [_work(owner, number, rng, now) for number in range(works)]
    for some in batches(registered, 5000):
        Works(backends).put_many(owner.id, some)
    granted = [_license(owner, rng.choice(registered), number) for number in range(licenses)]
    Licenses(backends).add_many(owner.id, granted)
    for numbers in batches(range(findings), 5000):
        made = []
        for number in numbers:
            work, site = registered[int(works * rng.random() ** 3)], f"site-{int(sites * rng.random() ** 3)}.example"
            finding = _finding(owner, work, site, number, rng, now)
            if granted and finding.verdict == "licensed":
                finding = finding.having(license_id=granted[int(licenses * rng.random() ** 3)].id)
            made.append((None, finding))
        with owner_transaction(backends, owner.id) as connection:
            write_findings(connection, made)
            filing = Filing(connection, owner.id, now)
            filing.file(made)
            filing.finish()
    return registered


def fill_other_lists(backends: Backends, owner: Owner) -> None:
    """More than a page each of events, deliveries and crawls."""
    findings = Findings(backends)
    Webhooks(backends).add(owner.id, "https://hooks.example/", verdicts=VERDICTS)
    for finding in findings.page(Filters(owner_id=owner.id, states=["new"]), limit=120).items:
        findings.review(finding.id, "confirmed")
    for number in range(25):
        spec = CrawlSpec(seeds=[f"https://studio.example/{number}"], purpose="portfolio", owner_id=owner.id)
        Crawls(backends).start(spec)


def _license(owner: Owner, work: Work, number: int) -> License:
    terms = Terms(
        work_ids=(work.id,),
        licensee=f"Client {number}",
        sites=(f"client-{number}.example",),
        fee=Decimal(50 + number % 7),
        currency="EUR",
    )
    return License.of(owner.id, terms)


def _work(owner: Owner, number: int, rng: random.Random, now: float) -> Work:
    sha256, title = f"{number:064x}", f"{' '.join(rng.sample(_WORDS, 2)).capitalize()} {number}"
    at = now - rng.uniform(365, 730) * DAY
    return Work(
        id=work_id(owner.id, sha256),
        owner_id=owner.id,
        title=title,
        sha256=sha256,
        registered_at=at,
        collection=f"Collection {int(200 * rng.random() ** 2)}",
    )


def _finding(owner: Owner, work: Work, site: str, number: int, rng: random.Random, now: float) -> Finding:
    [verdict], [state] = (rng.choices(list(shares), list(shares.values())) for shares in (_VERDICTS, _STATES))
    page_url, at = f"https://{site}/articles/{number}", now - rng.uniform(0, 365) * DAY
    picture = {"image_url": f"https://cdn.{site}/uploads/{number}.jpg", "media_sha256": work.sha256}
    reason = f"No license covers this work on {site}"
    confidence = "possible" if verdict == "needs_review" else "confirmed"
    return Finding(
        id=finding_id(work.id, page_url),
        owner_id=owner.id,
        owner=owner.name,
        work_id=work.id,
        title=work.title,
        page_url=page_url,
        site=site,
        crawl_id=f"crw_{int((now - at) // (2 * DAY)):016x}",
        first_seen=at,
        last_seen=at,
        removed_at=now if rng.random() < 0.15 else None,
        verdict=verdict,
        reason=reason,
        state=state,
        copies=[
            Copy(
                **picture,
                confidence=confidence,
                match=_MATCH | {"score": round(rng.uniform(0.5, 1), 3)},
                width=1200,
                height=800,
                evidence_id="0",
            )
        ],
        evidence=[Evidence(**picture, id="0", captured_at=at, verdict=verdict, warc_sha256=work.sha256, files=[])],
        history=[HistoryEntry(at=at, text=f"Found, and judged {verdict}: {reason}")],
    )
