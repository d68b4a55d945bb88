"""Shared by the license parsers: their result type, and `Grant`, which collects conditions into `Terms`."""

import re
from collections import defaultdict
from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import Any
from urllib.parse import quote

from backends.errors import InputRefused
from rights.licenses.formats.portfolio import LicensedWorks
from rights.licenses.model import UNKNOWN_SITE, Terms
from rights.licenses.presets import NON_COMMERCIAL, preset_named
from rights.rules.domains import normalise_site
from rights.tables.cells import clean_cell

ANY_SITE = "*"


@dataclass
class ParsedLicenses:
    """The result of parsing a license file: the terms of each license, warnings, and hints for the import."""

    terms: list[Terms] = field(default_factory=list)
    # What the file holds that has no bearing on verdicts, or was read in a way that its author should know of.
    warnings: list[str] = field(default_factory=list)
    # Pairs of terms: as version 0.1.0 read an entry of the file, and as it is read now. Only where they differ.
    reread: list[tuple[Terms, Terms]] = field(default_factory=list)
    # Fills `reread` for the rows that have these terms. Reading rows again is slow, and most need none.
    reread_rows: Callable[[Container[Terms]], None] = field(default=lambda _: None, compare=False)
    # References that identify no sale: a license's type such as "Royalty-free", or a placeholder such as "TBD".
    license_types: set[str] = field(default_factory=set)
    # Terms whose fee is for each use because the file says so, and not by default.
    stated_per_use: set[Terms] = field(default_factory=set)
    # Terms whose row has a fee and states no basis for it.
    without_basis: list[Terms] = field(default_factory=list)
    # What a row of Copyhound's own export adds to its terms: the license's id, and its early end.
    ids: dict[Terms, str] = field(default_factory=dict)
    ended_on: dict[Terms, date] = field(default_factory=dict)

    def add_grants(self, grants: Iterable["Grant"], place: str) -> None:
        """Adds the grants of one policy or license."""
        grants = list(grants)
        terms = merge_by_work(grant.terms() for grant in grants)
        self.terms += terms
        if added := dict.fromkeys(condition for grant in grants for condition in grant.remarks):
            self.warnings += [f"{place}: uses need review, because it says {text[:120]!r}." for text in added]
            for now in terms:
                before = tuple(condition for condition in now.unchecked if condition not in added)
                self.reread.append((now.model_copy(update={"unchecked": before}), now))


@dataclass
class Grant:
    """One right of one party to one resource, in a rights language. All of its conditions must hold."""

    selection: LicensedWorks
    reference: str = ""
    licensee: str = ""
    preset: str = ""
    sites: list[str] | None = None
    values: dict[str, Any] = field(default_factory=dict)
    unchecked: list[str] = field(default_factory=list)
    # Conditions stated outside the language's own constraints. Version 0.1.0 did not read them.
    remarks: list[str] = field(default_factory=list)
    is_own_export: bool = False

    def add_remark(self, condition: str) -> None:
        """Add a condition that is stated outside the language's constraints, for a person to check."""
        if (text := clean_cell(condition)[:2000]) not in self.unchecked:
            self.remarks.append(text)

    def apply_preset(self) -> None:
        """Add the restrictions of a named standard license that the grant does not state itself. Call this last."""
        preset = preset_named(self.preset)
        if self.preset and not preset:
            self.add_remark(f"conforms to: {self.preset}")
        if preset and "-NC" in preset:
            self.add_remark(NON_COMMERCIAL)
        if preset and "-ND" in preset and self.values.get("alteration_allowed", True):
            self.add_remark(f"no alteration ({preset})")

    def cannot_check(self, condition: str) -> None:
        """Add a condition that Copyhound cannot evaluate, so that a person must check it."""
        self.unchecked.append(clean_cell(condition)[:2000])

    def at_most(self, name: str, limit: date | int) -> None:
        """Set an upper limit, keeping the stricter one if it is already set."""
        self.values[name] = min(limit, self.values.get(name, limit))

    def not_before(self, moment: str, *, inclusive: bool = True) -> None:
        """Set the first day, keeping the later one if it is already set."""
        day, clock = _moment(moment)
        first = day + timedelta(days=1) if clock is None and not inclusive and day < date.max else day
        self.values["starts"] = max(first, self.values.get("starts", first))

    def not_after(self, moment: str, *, inclusive: bool = True) -> None:
        """Set the last day. A day on which the license holds for any time at all counts in full."""
        day, clock = _moment(moment)
        before_the_day = clock in (None, time.min) and not inclusive and day > date.min
        self.at_most("ends", day - timedelta(days=1) if before_the_day else day)

    def only_on(self, places: list[str]) -> bool:
        """Limit the grant to these sites. Returns False if any is not a web site, or if it already has sites."""
        if self.sites is not None or not places:
            return False
        try:
            self.sites = [] if ANY_SITE in places else [normalise_site(place) for place in places]
        except InputRefused:
            return False
        return True

    def require(self, **values: str | Decimal) -> bool:
        """Set fields of the terms. Returns False if one has another value, since terms hold one credit and one fee."""
        if any(self.values.get(name, value) != value for name, value in values.items()):
            return False
        self.values.update(values)
        return True

    def charge(self, basis: str) -> bool:
        """Set the fee's basis from "flat", "month", "quarter" or "year". False for any other word."""
        if basis in ("month", "quarter", "year"):
            return self.require(fee_basis="period", fee_period=basis)
        return basis == "flat" and self.require(fee_basis=basis)

    def terms(self) -> Terms:
        # A licensee named by the address of its home page is licensed there.
        if re.fullmatch(r"https?://[^/]+/?", self.licensee):
            self.only_on([self.licensee])
        if self.licensee and self.sites is None:
            self.cannot_check(f"{UNKNOWN_SITE}{self.licensee} (the license names no site)")
        return Terms.checked(
            **self.selection._asdict(),
            **self.values,
            reference=clean_cell(self.reference),
            licensee=clean_cell(self.licensee),
            preset=preset_named(self.preset) or "",
            sites=self.sites or (),
            unchecked=self.unchecked + self.remarks,
        )


def merge_by_work(terms: Iterable[Terms]) -> list[Terms]:
    """Merge terms that differ only in the work, since rights languages grant each work separately."""
    works: dict[tuple[Terms, bool], list[str]] = defaultdict(list)
    for one in terms:
        works[one.model_copy(update={"work_ids": ()}), bool(one.work_ids)] += one.work_ids
    return [Terms(**dict(rest) | {"work_ids": work_ids}) for (rest, _), work_ids in works.items()]


def plain_number(text: str) -> Decimal | None:
    """Return a number as JSON and XML write it, or None."""
    return Decimal(text) if re.fullmatch(r"\d{1,12}(\.\d{1,6})?", text) else None


def site_url(site: str) -> str:
    """Return a normalised site as an HTTPS URL."""
    domain, _, path = site.partition("/")
    host = f"[{domain}]" if ":" in domain else domain
    return f"https://{host}/{quote(path, safe='/?&=')}"


def _moment(text: str) -> tuple[date, time | None]:
    """Return the date and time as written. The zone is dropped, because licenses run in whole days."""
    try:
        if re.fullmatch(r"\d{4}-\d\d-\d\d(Z|[+-]\d\d:\d\d)?", text):
            return date.fromisoformat(text[:10]), None
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise InputRefused(f"{text[:60]!r} is not a date. Write it like 2025-03-31T23:59:59.") from None
    return moment.date(), moment.time()
