"""Hands due leads to crawls, and stores how they ended. A lead is in one crawl at a time."""

from dataclasses import dataclass

from sqlalchemy import func, select

from backends.connections import Backends
from backends.database.schema import copies, crawls, findings, lead_crawls, leads, owners
from backends.redis_store.keys import new_id
from rights.discovery.leads import read_leads
from rights.discovery.model import Lead, LeadKind, LeadResult
from rights.storage.transactions import OWNER_IS_ACTIVE, owner_transaction
from rights.texts import one_line

# A crawl lists only its latest 1,000 failed pictures, so it takes few pages, and fewer on a second attempt.
FIRST_BATCH_SIZE, RETRY_BATCH_SIZE = 50, 5
_IS_PAUSED = select(crawls.c.id).where(crawls.c.id == lead_crawls.c.id, crawls.c.state == "paused").exists()


@dataclass(frozen=True)
class LeadCrawl:
    """A background crawl that verifies a batch of leads."""

    id: str
    owner_id: str
    provider: str
    kind: LeadKind
    started_at: float


class LeadQueue:
    """Assigns due leads to crawls, and stores their results."""

    def __init__(self, backends: Backends) -> None:
        self._backends = backends
        self._read = backends.database.read

    def owners_with_due_leads(self, now: float) -> list[str]:
        is_due = select(leads.c.id).where(leads.c.owner_id == owners.c.id, leads.c.due_at <= now).exists()
        with self._read() as connection:
            return list(connection.scalars(select(owners.c.id).where(OWNER_IS_ACTIVE, is_due)))

    def open_crawls(self) -> list[LeadCrawl]:
        """Return the unfinished lead crawls, except those that an operator has paused."""
        with self._read() as connection:
            return [LeadCrawl(*row) for row in connection.execute(select(lead_crawls).where(~_IS_PAUSED))]

    def pending(self, now: float) -> int:
        """Return the number of due leads plus the number of unfinished lead crawls."""
        is_due = leads.c.owner_id.in_(select(owners.c.id).where(OWNER_IS_ACTIVE)) & (leads.c.due_at <= now)
        with self._read() as connection:
            return connection.execute(select(func.count()).where(is_due)).scalar_one() + len(self.open_crawls())

    def take(self, owner_id: str, kind: LeadKind, now: float) -> LeadCrawl | None:
        """Assign the longest due leads of one provider to a new crawl, with other providers' leads to the same URLs."""
        is_due = (leads.c.owner_id == owner_id) & (leads.c.kind == kind) & (leads.c.due_at <= now)
        columns = select(leads.c.id, leads.c.provider, leads.c.page_key, leads.c.attempts)
        with owner_transaction(self._backends, owner_id) as connection:
            if not (
                due := connection.execute(columns.where(is_due).order_by(leads.c.due_at).limit(FIRST_BATCH_SIZE)).all()
            ):
                return None
            crawl = LeadCrawl(new_id("crw"), owner_id, due[0].provider, kind, now)
            due = [row for row in due if row.provider == crawl.provider]
            if kind == "site":
                is_taken = leads.c.id == due[0].id
            else:
                size = RETRY_BATCH_SIZE if any(row.attempts for row in due) else FIRST_BATCH_SIZE
                is_taken = is_due & leads.c.page_key.in_({row.page_key for row in due[:size]})
            connection.execute(leads.update().where(is_taken).values(status="checking", due_at=None, crawl_id=crawl.id))
            connection.execute(lead_crawls.insert(), vars(crawl))
        return crawl

    def leads_of(self, crawl: LeadCrawl) -> list[Lead]:
        with self._read() as connection:
            found = read_leads(connection, leads.c.crawl_id == crawl.id)
        return [lead for lead in found if lead.status == "checking"]

    def end(self, lead: Lead, result: LeadResult, now: float, due_at: float | None = None, attempts: int = 0) -> None:
        """Store a lead's result, unless another process has. With `due_at`, it is fetched again then."""
        is_unchanged = (leads.c.id == lead.id) & (leads.c.crawl_id == lead.crawl_id) & (leads.c.status == "checking")
        changes = vars(result) | {"detail": one_line(result.detail, 600), "attempts": attempts, "due_at": due_at}
        # The finding may have been deleted or joined to another since it was read.
        changes["finding_id"] = select(findings.c.id).where(findings.c.id == result.finding_id).scalar_subquery()
        with owner_transaction(self._backends, lead.owner_id) as connection:
            connection.execute(leads.update().where(is_unchanged).values(checked_at=now, **changes))

    def close(self, crawl: LeadCrawl) -> bool:
        """Delete the crawl's record and requeue its unfinished leads. Returns False if another process did so first."""
        with owner_transaction(self._backends, crawl.owner_id) as connection:
            is_left = (leads.c.crawl_id == crawl.id) & (leads.c.status == "checking")
            connection.execute(leads.update().where(is_left).values(status="queued", due_at=crawl.started_at))
            return bool(connection.execute(lead_crawls.delete().where(lead_crawls.c.id == crawl.id)).rowcount)

    def finding_with_picture(self, lead: Lead) -> str | None:
        """Return the id of a finding of the lead's work, still up, whose page shows the picture at the lead's URL."""
        query = select(findings.c.id).join_from(findings, copies).where(findings.c.work_id == lead.work_id)
        query = query.where(findings.c.present, copies.c.image_url == lead.url).limit(1)
        with self._read() as connection:
            return connection.scalar(query) if lead.work_id else None
