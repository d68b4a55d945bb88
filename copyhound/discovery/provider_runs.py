"""Asks a provider about an owner's works, within the owner's consent and the budgets, and queues the leads."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from io import BytesIO
from typing import Any

from backends.clock import DAY
from backends.connections import Backends
from backends.errors import NotFound
from backends.monitoring.metrics import count
from backends.redis_store.keys import key
from copyhound.discovery.intake import normalise_leads
from copyhound.discovery.providers import Answer, Provider, ProviderError, Query
from copyhound.discovery.providers.provider import QUERY_STATUSES
from rights.catalog.works import Work, Works
from rights.discovery import Leads, NewLead
from rights.discovery.budgets import Budgets, BudgetSpent
from rights.discovery.choices import ProviderChoices
from rights.discovery.history import DueWork, QueryHistory
from rights.storage.transactions import owner_transaction

MAX_SENT_SIDE_PIXELS = 640
MAX_LEADS_PER_ANSWER = 2000
MAX_FAILURES_IN_A_ROW = 3
RECHECK_SECONDS = 7 * DAY  # A lead that showed nothing is fetched again if it is reported again after this long.
DEFAULT_PAUSE_SECONDS, MAX_PAUSE_SECONDS = 2, DAY
# These failures would also apply to every other work, so they end the run.
_FATAL_STATUSES = ("not_configured", "opted_out", "budget_spent", "key_refused", "quota_spent", "rate_limited")

logger = logging.getLogger(__name__)


@dataclass
class ProviderReport:
    """The result of one run of a provider. `status` is "answered" only if every query was answered."""

    provider: str
    status: str = "answered"
    detail: str = ""
    works: Counter[str] = field(default_factory=Counter)  # By how asking about each ended.
    works_left: int = 0
    queries: int = 0
    leads: int = 0
    new_leads: int = 0
    was_stopped: bool = False

    @property
    def has_failed(self) -> bool:
        """Whether the run failed. A spent budget, or a few pictures that the provider cannot use, is not a failure."""
        is_tolerable = self.status == "picture_refused" and self.works["answered"] > 0
        return self.status not in ("answered", "budget_spent") and not is_tolerable

    def public(self) -> dict[str, Any]:
        shown = ("provider", "status", "works_left", "queries", "leads", "new_leads")
        explained = f"{QUERY_STATUSES[self.status]}. {self.detail}".strip()
        return {name: getattr(self, name) for name in shown} | {"works": dict(self.works), "detail": explained}


@dataclass(frozen=True)
class PlannedWork:
    """A work, with the queries that a run would send for it."""

    work: Work
    queries: list[Query]


class _WorkUnavailable(Exception):
    """The work was deleted or made private meanwhile, or another process is asking about it."""


def reduced_copy(backends: Backends, work: Work) -> bytes:
    """Return a small JPEG of the work, made from the preview's pixels alone so that it carries no metadata."""
    from PIL import Image

    with Image.open(BytesIO(backends.blobs.get(work.preview_blob))) as preview:
        picture = Image.frombytes("RGB", preview.size, preview.convert("RGB").tobytes())
    picture.thumbnail((MAX_SENT_SIDE_PIXELS, MAX_SENT_SIDE_PIXELS), Image.Resampling.LANCZOS)
    picture.save(out := BytesIO(), "JPEG", quality=80)
    return out.getvalue()


def pause_seconds(backends: Backends, provider: str) -> float:
    """Return the seconds left of a pause that the provider asked for. It applies to every process and owner."""
    return max(0, int(backends.redis.pttl(key("provider_pause", provider)))) / 1000


class ProviderRun:
    """One run of one provider for one owner, over the works that were last asked about before `asked_before`.

    `is_named` means that the operator named the provider for this run, which stands in for an unset consent.
    """

    def __init__(
        self, backends: Backends, owner_id: str, provider: Provider, asked_before: float, is_named: bool = False
    ) -> None:
        self._backends = backends
        self._owner_id = owner_id
        self._provider = provider
        self._asked_before = asked_before
        self._allowed = ("on", "unset") if is_named else ("on",)
        self._choices, self._works = ProviderChoices(backends), Works(backends)
        self._budgets = Budgets(backends, provider.name, provider.default_budget)
        self.history = QueryHistory(backends, owner_id, provider.name, provider.sends_picture)
        self._report = ProviderReport(provider.name)
        self._claimed_at: float | None = None  # When the current work was last asked about, as far as this run knows.

    def plan(self) -> Iterator[PlannedWork]:
        """Yield, in order, what a run would send if the budget allowed. Nothing is sent or stored."""
        self._check_consent()
        planned: set[str] = set()
        for due in self.history.due_works(self._asked_before, time.time()):
            with suppress(NotFound):
                work = self._works.get(due.id)
                queries = [query for query in self._queries_for(work) if query.text not in planned]
                planned |= {query.text for query in queries if query.text}
                if queries:
                    yield PlannedWork(work, queries)

    def run(
        self,
        max_works: int | None = None,
        max_seconds: float = float("inf"),
        max_pause: float = 0,
        on_work: Callable[[int, int], None] = lambda done, total: None,
    ) -> ProviderReport:
        """Query the provider for each due work, and store the leads.

        For each query it waits out up to two rate-limit pauses, if none is longer than `max_pause` seconds.
        """
        report, deadline, failures = self._report, time.monotonic() + max_seconds, 0
        due = self.history.due_works(self._asked_before, time.time(), max_works)
        report.works_left = len(due)
        try:
            self._check_consent()
            if setting := self._provider.missing_setting:
                raise ProviderError("not_configured", f"Set {setting}.")
            for done, work in enumerate(due, 1):
                status = self._ask_about(work, max_pause)
                report.works_left -= 1
                on_work(done, len(due))
                failures = 0 if status in ("answered", "nothing_to_ask", "picture_refused", "") else failures + 1
                report.was_stopped = failures >= MAX_FAILURES_IN_A_ROW
                if report.was_stopped or time.monotonic() > deadline:
                    break
        except ProviderError as error:
            self._note_failure(error)
            report.was_stopped = True
        if report.works or report.was_stopped:
            outcome = {"status": report.status, "detail": report.detail, "status_at": time.time()}
            self._choices.change(self._owner_id, self._provider.name, **outcome)
        return report

    def _ask_about(self, due: DueWork, max_pause: float) -> str:
        """Run one work's queries and return its status, or "" if it was skipped.

        Raises `ProviderError` for a failure that ends the run.
        """
        self._claimed_at = due.asked_at
        try:
            status = self._send_queries(self._works.get(due.id), max_pause)
        except (_WorkUnavailable, NotFound):
            return ""
        except ProviderError as error:
            status = error.status
            if status in _FATAL_STATUSES:
                if self._claimed_at != due.asked_at:
                    self.history.finish(due.id, status, time.time(), due.failures or 0)
                raise
            self._note_failure(error)
            # A work that makes the provider fail every time must not use up the budget.
            failures = (due.failures or 0) + 1
            retry_at = time.time() + min(15 * 4 ** min(failures, 10), 30 * DAY)
            self.history.finish(due.id, status, None if status == "picture_refused" else retry_at, failures)
        else:
            self.history.finish(due.id, status)
        self._report.works[status] += 1
        return status

    def _send_queries(self, work: Work, max_pause: float) -> str:
        if not (queries := self._queries_for(work)):
            self._claim(work.id)
            return "answered" if self._provider.queries(self._works.current_file(work)) else "nothing_to_ask"
        picture = self._picture_of(work) if self._provider.sends_picture else b""
        for first in queries:
            query: Query | None = replace(first, picture=picture)
            while query:
                answer = self._send_with_retries(work.id, query, max_pause)
                self._store(work.id, answer)
                query = answer.next
            if first.text:
                self.history.note_text_answered(first.text, self._claimed_at or 0)
        return "answered"

    def _queries_for(self, work: Work) -> list[Query]:
        queries = self._provider.queries(self._works.current_file(work))
        return [each for each in queries if not self.history.was_text_answered(each.text, self._asked_before)]

    def _picture_of(self, work: Work) -> bytes:
        try:
            return reduced_copy(self._backends, self._works.current_file(work))
        except (NotFound, OSError):
            self._claim(work.id)
            raise ProviderError("picture_refused", f"The preview of {work.id} is missing or damaged.") from None

    def _send_with_retries(self, work_id: str, query: Query, max_pause: float) -> Answer:
        for tries_left in (2, 1, 0):
            if (pause := pause_seconds(self._backends, self._provider.name)) > max_pause:
                break
            time.sleep(pause)
            try:
                return self._send(work_id, query)
            except ProviderError as error:
                is_short = pause_seconds(self._backends, self._provider.name) <= max_pause
                if not (error.status == "rate_limited" and tries_left and is_short):
                    raise
        raise ProviderError("rate_limited", f"The pause ends in {pause:,.0f} seconds.")

    def _send(self, work_id: str, query: Query) -> Answer:
        now, name = time.time(), self._provider.name
        try:
            # One transaction, so that nothing is sent after an opt-out has been acknowledged.
            with owner_transaction(self._backends, self._owner_id):
                self._check_consent()
                self._budgets.charge(self._owner_id, now)
                self._claim(work_id)
        except BudgetSpent as spent:
            raise ProviderError("budget_spent", str(spent)) from None
        try:
            answer = self._provider.ask(query)
        except ProviderError as error:
            count("provider_queries", provider=name, status=error.status)
            if error.may_be_billed:
                self._report.queries += 1
            else:
                self._budgets.refund(self._owner_id, now)
            if error.status == "rate_limited":
                seconds = min(error.seconds or DEFAULT_PAUSE_SECONDS, MAX_PAUSE_SECONDS)
                self._backends.redis.set(key("provider_pause", name), 1, px=max(1, round(seconds * 1000)))
            raise
        count("provider_queries", provider=name, status="answered")
        self._report.queries += 1
        return answer

    def _claim(self, work_id: str) -> None:
        if not self.history.claim(work_id, self._claimed_at, now := time.time()):
            raise _WorkUnavailable
        self._claimed_at = now

    def _store(self, work_id: str, answer: Answer) -> None:
        name, report = self._provider.name, self._report
        hits = answer.hits[:MAX_LEADS_PER_ANSWER]
        leads = normalise_leads(NewLead(hit.url, hit.kind, name, work_id, hit.image_url) for hit in hits)
        stored = Leads(self._backends).submit(self._owner_id, leads, recheck_before=time.time() - RECHECK_SECONDS)
        report.leads += stored.added + stored.known
        report.new_leads += stored.added
        cut = f"Only the first {len(hits):,} results of a query were kept." if len(hits) < len(answer.hits) else ""
        if report.status == "answered":
            report.detail = answer.warning or cut or report.detail

    def _check_consent(self) -> None:
        if self._choices.get(self._owner_id, self._provider.name).consent not in self._allowed:
            raise ProviderError("opted_out")

    def _note_failure(self, error: ProviderError) -> None:
        """Record a failure in the report. A provider's fault is not overwritten by a later, milder status."""
        is_mild = error.status in ("budget_spent", "picture_refused")
        if not is_mild or self._report.status in ("answered", "picture_refused"):
            self._report.status, self._report.detail = error.status, str(error)
        if not is_mild:
            logger.info("%s: %s. %s", self._provider.name, QUERY_STATUSES[error.status], error)
