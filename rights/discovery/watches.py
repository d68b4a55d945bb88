"""Schedules crawls of the sites and accounts that infringed. Each watch is a lead of the provider "site-watch"."""

from typing import Any

from sqlalchemy import Select, case, func, select

from backends.clock import DAY
from backends.connections import Backends
from backends.database.schema import events, findings, leads, owners, provider_choices, watch_cursors
from backends.database.statements import upsert
from backends.domains.parties import party_of
from rights.discovery.choices import ProviderChoices
from rights.discovery.leads import new_row, queued_columns, read_leads
from rights.discovery.model import SITE_WATCH, NewLead
from rights.discovery.sites import site_scope
from rights.rules.domains import site_of
from rights.storage.ids import record_id
from rights.storage.transactions import OWNER_IS_ACTIVE, owner_transaction

FIRST_WATCH_INTERVAL_SECONDS, MAX_WATCH_INTERVAL_SECONDS = 2 * DAY, 64 * DAY
_EVENTS_PER_BATCH = 500
_TRIGGERS = ("finding.created", "finding.updated")


def watch_interval(quiet_crawls: int) -> float:
    """Return the seconds until a site's next crawl, after this many in a row found nothing new."""
    return float(min(FIRST_WATCH_INTERVAL_SECONDS * 2 ** min(quiet_crawls, 16), MAX_WATCH_INTERVAL_SECONDS))


def is_offence(finding: dict[str, Any]) -> bool:
    """Return whether a finding, given as its public fields, is a reason to watch its site.

    Only live pages count: a picture's host may only store files, and an archived site may be gone.
    """
    is_open = finding["verdict"] == "infringing" and finding["state"] != "dismissed" and not finding["removed_at"]
    is_live_page = finding.get("provenance", "live") == "live" and finding["page_url"] != finding["image_url"]
    return bool(is_open and is_live_page)


class Watches:
    """Starts and resumes watches as infringing findings appear."""

    def __init__(self, backends: Backends) -> None:
        self._backends = backends
        self._read = backends.database.read

    def is_on(self, owner_id: str) -> bool:
        """Return whether watching is on: the owner enabled it, or left it unset and enabled a search provider."""
        with self._read() as connection:
            return bool(connection.scalar(_watching_owners().where(owners.c.id == owner_id)))

    def owners_with_new_events(self) -> list[str]:
        """Return the watching owners who have events that `process_new_events` has not seen."""
        cursor = select(watch_cursors.c.position).where(watch_cursors.c.owner_id == owners.c.id).correlate(owners)
        is_unread = (events.c.owner_id == owners.c.id) & (
            events.c.position > func.coalesce(cursor.scalar_subquery(), 0)
        )
        with self._read() as connection:
            return list(connection.scalars(_watching_owners().where(select(events.c.id).where(is_unread).exists())))

    def process_new_events(self, owner_id: str, now: float) -> None:
        """Read the owner's next unread events, and watch the party of each infringing finding in them."""
        with owner_transaction(self._backends, owner_id) as connection:
            after = connection.scalar(select(watch_cursors.c.position).filter_by(owner_id=owner_id)) or 0
            query = select(events).where(events.c.owner_id == owner_id, events.c.position > after)
            if not (unread := connection.execute(query.order_by(events.c.position).limit(_EVENTS_PER_BATCH)).all()):
                return
            for event in unread:
                if event.type in _TRIGGERS and is_offence(event.data):
                    self.add(owner_id, event.data["page_url"], now, is_news=event.type == "finding.created")
            last = {"position": unread[-1].position}
            new = upsert(connection, watch_cursors).values(owner_id=owner_id, **last)
            connection.execute(new.on_conflict_do_update(index_elements=["owner_id"], set_=last))

    def add(self, owner_id: str, page_url: str, now: float, is_news: bool) -> None:
        """Start watching a page's party, unless it is watched already. `is_news` resets a watch's back-off."""
        if (
            not (scope := site_scope(page_url))
            or ProviderChoices(self._backends).get(owner_id, SITE_WATCH).consent == "off"
        ):
            return
        identity = record_id("led", owner_id, SITE_WATCH, scope.party)
        with owner_transaction(self._backends, owner_id) as connection:
            this = leads.update().where(leads.c.id == identity)
            if not (known := next(iter(read_leads(connection, leads.c.id == identity)), None)):
                row = new_row(identity, owner_id, NewLead(scope.start_url, "site", SITE_WATCH), now)
                connection.execute(leads.insert(), row)
            elif known.status == "checking":
                return
            elif known.due_at is None and (self.is_on(owner_id) or is_news):
                is_fresh = known.checked_at is not None and now < known.checked_at + FIRST_WATCH_INTERVAL_SECONDS
                connection.execute(
                    this, {"due_at": now + FIRST_WATCH_INTERVAL_SECONDS} if is_fresh else queued_columns(now)
                )
            elif known.due_at is not None and is_news:
                sooner = min(known.due_at, now + FIRST_WATCH_INTERVAL_SECONDS)
                connection.execute(this, {"due_at": sooner, "attempts": min(known.attempts, 1)})

    def resume(self, owner_id: str, now: float) -> None:
        """If watching is on, reschedule the stopped watches. Any with no infringement left stops again, unfetched."""
        is_watch = (leads.c.owner_id == owner_id) & (leads.c.provider == SITE_WATCH)
        stopped = leads.update().where(is_watch, leads.c.status != "checking", leads.c.due_at.is_(None))
        with owner_transaction(self._backends, owner_id) as connection:
            if self.is_on(owner_id):
                connection.execute(stopped.values(due_at=now + FIRST_WATCH_INTERVAL_SECONDS))

    def offending_pages(self, owner_id: str, url: str, limit: int) -> list[str]:
        """Return the pages of the party at `url` that have an infringing, undismissed finding, those still up first."""
        party = party_of(url)
        query = select(findings.c.page_url).where(findings.c.site == site_of(url), findings.c.owner_id == owner_id)
        query = query.where(findings.c.verdict == "infringing", findings.c.state != "dismissed")
        query = query.where(findings.c.provenance == "live")
        query = query.order_by(case((findings.c.present, 0), else_=1), findings.c.first_seen_ms.desc())
        with self._read() as connection:
            return list(dict.fromkeys(page for page in connection.scalars(query) if party_of(page) == party))[:limit]


def _watching_owners() -> Select[Any]:
    choices = provider_choices.c
    of_owner = select(choices.provider).where(choices.owner_id == owners.c.id)
    has_opted_out = of_owner.where(choices.provider == SITE_WATCH, choices.consent == "off").exists()
    return select(owners.c.id).where(OWNER_IS_ACTIVE, of_owner.where(choices.consent == "on").exists(), ~has_opted_out)
