"""Uses and the fees they earn, by work, site, month or licensee."""

import csv
import io
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from typing import Any, Literal

from backends.connections import Backends
from backends.errors import InputRefused
from rights.findings import Filters, Finding, Findings
from rights.findings.index import VERDICTS
from rights.findings.judging import day_of
from rights.licenses import License, Licenses
from rights.owners import Owners
from rights.tables.cells import safe_cell

Grouping = Literal["work", "site", "month", "licensee"]
_COUNTS = ("uses", *VERDICTS, "removed", "charged_uses")
_HEADINGS: dict[Grouping, tuple[str, ...]] = {
    "work": ("title", "work_id"),
    "site": ("site",),
    "month": ("month",),
    "licensee": ("licensee",),
}


@dataclass(frozen=True)
class Report:
    """A row whose fees are in several currencies is repeated for each, with the uses that it counts."""

    columns: tuple[str, ...]
    rows: list[dict[str, Any]]

    def csv(self) -> bytes:
        """With the byte order mark by which Excel knows UTF-8."""
        text = io.StringIO()
        writer = csv.writer(text)
        writer.writerow(self.columns)
        writer.writerows([safe_cell(str(row[column])) for column in self.columns] for row in self.rows)
        return text.getvalue().encode("utf-8-sig")


@dataclass
class _Tally:
    counts: Counter[str] = field(default_factory=Counter)
    fees: Decimal = Decimal("0.00")


def report(
    backends: Backends, by: Grouping, owner_id: str | None = None, since: date | None = None, until: date | None = None
) -> Report:
    """Counts findings first seen in the period, both ends included. Dismissed ones are left out."""
    if since and until and until < since:
        raise InputRefused(f"The period ends on {until}, before it starts on {since}.")
    rows = []
    for owner in [Owners(backends).get(owner_id)] if owner_id else Owners(backends).all():
        licenses = {license.id: license for license in Licenses(backends).for_owner(owner.id)}
        findings = (
            finding
            for finding in Findings(backends).all(Filters(owner_id=owner.id))
            if finding.state != "dismissed" and (since or date.min) <= day_of(finding.first_seen) <= (until or date.max)
        )
        rows += [{"owner": owner.name} | row for row in _rows(by, findings, licenses)]
    return Report(("owner", *_HEADINGS[by], *_COUNTS, "fees_due", "currency"), rows)


def _rows(by: Grouping, findings: Iterable[Finding], licenses: dict[str, License]) -> Iterable[dict[str, Any]]:
    groups: dict[tuple[str, ...], dict[str, _Tally]] = defaultdict(lambda: defaultdict(_Tally))
    for finding in findings:
        license = licenses.get(finding.license_id or "")
        if by == "licensee" and not license:
            continue
        fee = _fee(finding, license) if license else None
        tally = groups[_heading(by, finding, license)][license.currency if license and fee is not None else ""]
        tally.counts.update(("uses", finding.verdict))
        tally.counts.update(removed=not finding.is_present, charged_uses=fee is not None)
        tally.fees += fee or 0
    for heading, tallies in sorted(groups.items()):
        # Uses that earn nothing belong to no currency, and need no row of their own.
        if len(tallies) > 1 and "" in tallies and not tallies[""].counts["charged_uses"]:
            free = tallies.pop("")
            tallies[min(tallies)].counts.update(free.counts)
        for currency, tally in sorted(tallies.items()):
            counts = {name: int(tally.counts[name]) for name in _COUNTS}
            yield (
                dict(zip(_HEADINGS[by], heading, strict=True))
                | counts
                | {"fees_due": f"{tally.fees:f}", "currency": currency}
            )


def _heading(by: Grouping, finding: Finding, license: License | None) -> tuple[str, ...]:
    if by == "work":
        return finding.title, finding.work_id
    if by == "licensee" and license:
        return (license.licensee or license.name,)
    return (finding.site if by == "site" else f"{day_of(finding.first_seen):%Y-%m}",)


def _fee(finding: Finding, license: License) -> Decimal | None:
    """A fee is due once for a page that surely showed the work while the license ran, even if it has since ended."""
    began_in_time = day_of(finding.first_seen) <= (license.last_day or date.max)
    lasted_into_it = day_of(finding.last_seen) >= (license.starts or date.min)
    return license.fee if began_in_time and lasted_into_it and finding.copies[0].is_certain else None
