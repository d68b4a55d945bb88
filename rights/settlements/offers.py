"""Makes and withdraws offers, and keeps each case's state in step with its offers."""

import secrets
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from decimal import Decimal
from itertools import islice
from typing import Any

from sqlalchemy import ColumnElement, select

from backends.connections import Backends
from backends.database.schema import case_replies, offers
from backends.errors import Conflict, InputRefused, NotFound, TooLarge
from rights.cases.model import Case, CaseState
from rights.cases.store import Cases
from rights.catalog.works import Work, Works
from rights.findings import Finding, Findings
from rights.findings.judging import day_of
from rights.licenses.granting import is_allowance
from rights.licenses.store import Licenses
from rights.settlements import rows
from rights.settlements.amounts import apportioned, in_words, read_sum
from rights.settlements.model import LIVE_STATUSES, Covers, Offer, OfferLine
from rights.settlements.prices import DEFAULT_MONTHS, Price, Prices, checked_months, usual_price
from rights.settlements.uses import REASONS, is_asked_for, objection, sites_of
from rights.storage.ids import record_id
from rights.storage.transactions import owner_transaction
from rights.tables.dates import months_after
from rights.texts import one_line

MAX_USES = 10_000
_PAGES_IN_A_LINE = 20


@dataclass(frozen=True, kw_only=True)
class Proposal:
    """What the owner wants to offer. Whatever is left out comes from the price list."""

    price: str = ""  # One price's name or id, for every work.
    amount: str = ""  # An agreed total, in place of the prices.
    covers: Covers = "both"
    months: int | None = None  # Zero is without end.
    until: date | None = None
    credit: str = ""
    work_ids: Sequence[str] = ()  # By default every work that can be offered.


@dataclass
class Offerable:
    """A case's uses that money can be asked for, by work, and how many are left out for each of `REASONS`."""

    uses: dict[str, list[Finding]] = field(default_factory=lambda: defaultdict(list))
    left_out: Counter[str] = field(default_factory=Counter)

    @property
    def left_out_in_words(self) -> str:
        return "; ".join(f"{REASONS[reason]} ({count:,})" for reason, count in self.left_out.items() if count)

    def public(self) -> dict[str, Any]:
        works = [{"work_id": id, "title": uses[0].title, "uses": len(uses)} for id, uses in self.uses.items()]
        return {"offerable": works, "left_out": dict(+self.left_out)}


class Offers:
    """Makes and reads offers. With `owner_id`, another owner's record raises `NotFound`."""

    def __init__(self, backends: Backends, clock: Callable[[], float] = time.time) -> None:
        self._backends, self._clock = backends, clock
        self._cases = Cases(backends, clock)

    def get(self, offer_id: str, owner_id: str | None = None) -> Offer:
        for offer in self.where(offers.c.id == offer_id):
            if owner_id in (None, offer.owner_id):
                return offer
        raise NotFound(f"There is no offer {offer_id[:80]!r}.")

    def of_case(self, case_id: str) -> list[Offer]:
        return self.where(offers.c.case_id == case_id)

    def where(self, *conditions: ColumnElement[bool]) -> list[Offer]:
        with self._backends.database.read() as connection:
            return rows.read_offers(connection, *conditions)

    def offerable(self, case: Case) -> Offerable:
        return self._sort_out(case, self._findings(case), "both")

    def make(self, case_id: str, proposal: Proposal, owner_id: str | None = None, by: str = "") -> Offer:
        """Make an offer, replacing the case's offers that are not invoiced.

        Making the same one again changes nothing.
        """
        case = self._cases.get(case_id, owner_id)
        found = self._findings(case)  # The slow part, which needs no lock: invoicing checks the findings again.
        with owner_transaction(self._backends, case.owner_id) as connection:
            case = self._cases.get(case_id)
            replaced = [offer for offer in self.of_case(case.id) if offer.status == "open"]
            offer = self._drafted(case, self._sort_out(case, found, proposal.covers), proposal)
            if [other.terms for other in replaced] == [offer.terms]:
                return replaced[0]
            for other in replaced:
                rows.update(connection, offers, other.id, status="withdrawn")
            offer = offer.having(case_state=replaced[0].case_state) if replaced else offer
            rows.insert(connection, offers, offer)
            text = f"Offered a license for {in_words(offer.amount, offer.currency)}"
            self.update_case(offer, "offer", text + ", in place of the earlier offer" * bool(replaced), by, "offered")
        return offer

    def withdraw(self, offer_id: str, owner_id: str | None = None, by: str = "") -> Offer:
        with owner_transaction(self._backends, self.get(offer_id, owner_id).owner_id) as connection:
            if (offer := self.get(offer_id)).invoice:
                raise Conflict(f"The offer has been invoiced. Void invoice {offer.invoice.number} first.")
            if offer.status == "open":
                rows.update(connection, offers, offer.id, status="withdrawn")
                self.update_case(offer, "offer", f"Withdrew the offer of {in_words(offer.amount, offer.currency)}", by)
            return self.get(offer_id)

    def outdated_because(self, offer: Offer) -> str:
        """Return why an offer can no longer be put to the party, or "".

        Allowing their site does not forgive what is due.
        """
        with self._backends.database.read() as connection:
            if len(Works(self._backends).works_of(line.work_id for line in offer.lines)) < len(offer.lines):
                return "One of its works has been deleted, and with it the evidence."
            found = Findings(self._backends).get_many(id for line in offer.lines for id in line.finding_ids)
            licenses = Licenses(self._backends).get_many({finding.license_id or "" for finding in found})
            # A license that the party proved to have can look just like an allowance.
            proved = set(connection.scalars(select(case_replies.c.license_id).filter_by(case_id=offer.case_id)))
        allowances = {license.id for license in licenses.values() if is_allowance(license)} - proved
        for finding in found:
            reason = objection(finding)
            # Marking a use as resolved takes away the state that had confirmed it, but not the facts.
            is_resolved = finding.state == "resolved" and reason in ("needs_review", "archived")
            is_allowed_since = reason == "allowed" and finding.license_id in allowances and finding.copies[0].is_certain
            if reason and not (is_resolved or is_allowed_since):
                return f"It includes uses that are now {REASONS[reason]}, such as {finding.page_url[:200]}."
        return ""

    def update_case(self, offer: Offer, kind: str, text: str, by: str, state: CaseState | None = None) -> None:
        """Note a change to an offer in its case. Call this in the change's transaction, once that is written."""
        case = self._cases.add_entry(offer.case_id, kind, text, by)
        is_outstanding = bool(self.where(offers.c.case_id == case.id, offers.c.status.in_(LIVE_STATUSES)))
        if is_outstanding:
            self._cases.set_money_outstanding(case.id, True)
        if state == "settled" and is_outstanding:
            state = None
        elif not (state or is_outstanding) and case.state == "offered":
            # From "confirmed", the case's findings decide whether it is new, confirmed or closed.
            is_restored = offer.case_state in ("notice_sent", "disputed") or (
                offer.case_state == "settled" and not case.open_findings
            )
            state = offer.case_state if is_restored else "confirmed"
        if state:
            self._cases.set_state(case.id, state)
        if not is_outstanding:
            self._cases.set_money_outstanding(case.id, False)

    def _findings(self, case: Case) -> list[Finding]:
        standings = self._cases.findings(case.id, ("infringing", "doubtful", "archived", "gone", "resolved"))
        found = list(islice(standings, MAX_USES + 1))
        if len(found) > MAX_USES:
            raise TooLarge(f"An offer can be for at most {MAX_USES:,} uses. Split the case first.")
        return sorted(found, key=lambda finding: (finding.first_seen, finding.id))

    def _sort_out(self, case: Case, found: Sequence[Finding], covers: Covers) -> Offerable:
        is_live = (offers.c.owner_id == case.owner_id) & offers.c.status.in_(LIVE_STATUSES)
        others = [offer for offer in self.where(is_live) if offer.case_id != case.id]
        others += [offer for offer in self.of_case(case.id) if offer.invoice]
        works = Works(self._backends).works_of(line.work_id for offer in others for line in offer.lines)
        asked = [(one, {works[line.work_id].id for line in one.lines if line.work_id in works}) for one in others]
        result = Offerable(left_out=Counter(dismissed=case.dismissed, allowed=case.allowed))
        for finding in found:
            reason = objection(finding) or "asked" * any(is_asked_for(finding, *each) for each in asked)
            if reason := reason or "gone" * (covers == "future" and not finding.is_present):
                result.left_out[reason] += 1
            else:
                result.uses[finding.work_id].append(finding)
        return result

    def _drafted(self, case: Case, offerable: Offerable, proposal: Proposal) -> Offer:
        works = self._chosen_works(case, offerable, proposal.work_ids)
        uses, today = [offerable.uses[work.id] for work in works], day_of(self._clock())
        listed, named = Prices(self._backends).all(case.owner_id), proposal.price.strip()
        chosen = Prices(self._backends).find(case.owner_id, named) if named else None
        prices = [chosen or usual_price(listed, work) for work in works]
        amounts, currency = _amounts(works, list(map(len, uses)), prices, proposal.amount.strip())
        lines = [
            OfferLine(
                work_id=work.id,
                title=work.title,
                finding_ids=[finding.id for finding in of_work],
                pages=[finding.page_url[:500] for finding in of_work[:_PAGES_IN_A_LINE]],
                amount=amount,
                price=price.name if price and not proposal.amount.strip() else "",
            )
            for work, of_work, price, amount in zip(works, uses, prices, amounts, strict=True)
        ]
        return Offer(
            id=record_id("ofr", case.owner_id, secrets.token_hex()),
            owner_id=case.owner_id,
            case_id=case.id,
            case_state=case.state,
            party=case.site,
            made_at=self._clock(),
            covers=proposal.covers,
            starts=today if proposal.covers == "future" else None,
            ends=_last_day(proposal, prices, today),
            credit=one_line(proposal.credit, 200) if proposal.covers != "past" else "",
            sites=sites_of(finding for of_work in uses for finding in of_work),
            lines=lines,
            currency=currency,
        )

    def _chosen_works(self, case: Case, offerable: Offerable, wanted: Sequence[str]) -> list[Work]:
        works = Works(self._backends)
        named = {work.id: work for work in (works.get(work_id, case.owner_id) for work_id in wanted)}
        chosen = named or works.get_many(offerable.uses)
        lacking = [f" of “{work.title}”" for work in chosen.values() if work.id not in offerable.uses]
        if lacking or not chosen:
            left_out = f" Left out: {offerable.left_out_in_words}." if offerable.left_out_in_words else ""
            raise Conflict(f"The case has no use{''.join(lacking[:1])} that money can be asked for.{left_out}")
        return sorted(chosen.values(), key=lambda work: (work.title, work.id))


def _amounts(
    works: Sequence[Work], uses: Sequence[int], prices: Sequence[Price | None], agreed: str
) -> tuple[list[Decimal], str]:
    """Return each work's amount, and their currency.

    An agreed total is shared out as the prices would be, or by uses.
    """
    currencies = {price.currency for price in prices if price}
    listed = [
        price.amount * (count if price.per == "use" else 1) for price, count in zip(prices, uses, strict=True) if price
    ]
    currency = min(currencies) if len(currencies) == 1 else ""
    if agreed:
        total, agreed_currency = read_sum(agreed, currency)
        is_priced = currency == agreed_currency and len(listed) == len(works)
        return apportioned(total, listed if is_priced else uses, agreed_currency), agreed_currency
    if None in prices:
        title = works[prices.index(None)].title
        raise InputRefused(f"The price list has no price for “{title}”. Add one, or give an agreed amount.")
    if not currency:
        raise InputRefused(
            f"The works' prices are in {' and '.join(sorted(currencies))}. Choose one price, or an amount."
        )
    return listed, currency


def _last_day(proposal: Proposal, prices: Sequence[Price | None], today: date) -> date | None:
    if proposal.until and proposal.months is not None:
        raise InputRefused("Give the license's last day or its months, not both.")
    if proposal.until and proposal.until < today:
        raise InputRefused(f"The last day, {proposal.until}, has passed, so uses since then would stay infringing.")
    if proposal.covers == "past" and proposal.months is not None:
        raise InputRefused("A license for the past runs for no months. Give a last day, or leave both out.")
    if proposal.until or proposal.covers == "past":
        return proposal.until
    terms = [price.months if price else DEFAULT_MONTHS for price in prices]
    months = min(filter(None, terms), default=0) if proposal.months is None else checked_months(proposal.months)
    return months_after(today, months) - timedelta(days=1) if months else None
