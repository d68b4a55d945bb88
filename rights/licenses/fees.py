"""When a use owes a license's fee, and how a fee that is due outlives the verdict that it came from.

A finding's fee is that of the license that its verdict rests on, unless `kept_fees` names another.
"""

from collections.abc import Iterable
from datetime import date

from sqlalchemy import ColumnElement, Connection, func, literal, select

from backends.database.schema import findings, kept_fees, licenses, works
from backends.database.statements import batches, upsert
from rights.licenses.model import License

# A fee for each use is due once for a page that surely showed the work while the license ran, even if it has ended.
IS_CHARGED = (
    licenses.c.fee.is_not(None)
    & (licenses.c.fee_basis == "use")
    & findings.c.is_certain
    & (findings.c.first_seen < licenses.c.ends_at)
    & (findings.c.last_seen >= licenses.c.starts_at)
)


def fee_stays_due(old: License, new: License, first_seen: date) -> bool:
    """Return whether a use still owes the fee of `old` once its verdict rests on `new`.

    A license with a fee of its own that already ran when the use was found takes the place of the other.
    """
    return bool(old.fee) and old.fee_basis == "use" and (not new.fee or (new.starts or date.min) > first_seen)


def keep_fees(connection: Connection, finding_ids: Iterable[str]) -> None:
    """Keep the fees that these findings owe. Call before their new verdicts are stored."""
    for some in batches(finding_ids):
        due = (
            select(findings.c.id, licenses.c.id)
            .join_from(findings, licenses)
            .where(findings.c.id.in_(some), IS_CHARGED)
        )
        keeping = upsert(connection, kept_fees).from_select(["finding_id", "license_id"], due)
        connection.execute(keeping.on_conflict_do_nothing())


def drop_fees_outside(connection: Connection, amended: Iterable[License]) -> None:
    """Drop the kept fees for uses that these licenses, as they now are, never covered."""
    for license in amended:
        kept = select(findings.c.id, findings.c.page_url, findings.c.work_id).join_from(kept_fees, findings)
        uses = connection.execute(kept.where(kept_fees.c.license_id == license.id)).all()
        covered = {work_id for work_id in {use.work_id for use in uses} if _covers_work(connection, license, work_id)}
        outside = (use.id for use in uses if use.work_id not in covered or not license.covers_page(use.page_url))
        for some in batches(outside):
            connection.execute(kept_fees.delete().where(kept_fees.c.finding_id.in_(some)))


def transfer_kept_fee(connection: Connection, gone_id: str, kept_id: str) -> None:
    """Move a kept fee to the finding that its own was joined to, unless that has one. A use owes only one fee."""
    of_gone = select(literal(kept_id), kept_fees.c.license_id).where(kept_fees.c.finding_id == gone_id)
    handed_on = upsert(connection, kept_fees).from_select(["finding_id", "license_id"], of_gone)
    connection.execute(handed_on.on_conflict_do_nothing())


def fee_license(connection: Connection, owner_id: str) -> tuple[ColumnElement[str], ColumnElement[bool]]:
    """Return the id of the license whose fee a finding owes, and the condition that joins the two tables by it."""
    kept = select(kept_fees.c.finding_id).join(licenses).where(licenses.c.owner_id == owner_id).correlate(None)
    if not connection.scalar(kept.limit(1)):
        return findings.c.license_id, findings.c.license_id == licenses.c.id
    of_finding = select(kept_fees.c.license_id).where(kept_fees.c.finding_id == findings.c.id).correlate(findings)
    license_id = func.coalesce(of_finding.scalar_subquery(), findings.c.license_id)
    # This lets indexes find the rows, which they cannot do by `license_id`.
    with_fee = select(licenses.c.id).where(licenses.c.owner_id == owner_id, licenses.c.fee.is_not(None)).correlate(None)
    may_owe = findings.c.license_id.in_(with_fee) | findings.c.id.in_(kept)
    return license_id, may_owe & (license_id == licenses.c.id)


def _covers_work(connection: Connection, license: License, work_id: str) -> bool:
    files = select(works.c.id, works.c.collection).where((works.c.id == work_id) | (works.c.version_of == work_id))
    return any(license.covers_work(file.id, file.collection) for file in connection.execute(files).all())
