"""Which of a case's uses money can be asked for. Pure."""

from collections.abc import Collection, Iterable

from rights.findings.judging import day_of
from rights.findings.model import Finding
from rights.licenses.scopes import site_for
from rights.rules.verdicts import missing_credit
from rights.settlements.model import Offer

# Why a use is left out of an offer. Each follows a count, as in "Left out: 2 that ...".
REASONS = {
    "possible": "only possible matches",
    "dismissed": "dismissed",
    "allowed": "allowed",
    "needs_review": "in need of review",
    "archived": "seen only in a web archive, and not confirmed",
    "credit": "licensed, and lacking only the credit",
    "asked": "covered by an invoice or by another case's offer",
    "gone": "gone, so that they need no license for the future",
}


def objection(finding: Finding) -> str:
    """Return why the finding itself supports no demand, as a key of `REASONS`. Empty if it does."""
    is_confirmed = finding.state in ("confirmed", "notice_sent")
    if finding.state == "dismissed":
        return "dismissed"
    if finding.verdict in ("licensed", "own_site"):
        return "allowed"
    if not finding.copies[0].is_certain:
        return "possible"
    if missing_credit(finding.reason):
        return "credit"
    if finding.verdict == "needs_review" and not is_confirmed:
        return "needs_review"
    return "archived" if finding.provenance == "archive" and not is_confirmed else ""


def is_asked_for(finding: Finding, offer: Offer, work_ids: Collection[str]) -> bool:
    """Return whether the license of an offer, whose works are now these, covers the use or will once it is paid."""
    if finding.work_id not in work_ids or not offer.covers_page(finding.page_url):
        return False
    if finding.is_present and offer.status != "paid":
        return True
    seen = day_of(finding.last_seen)
    return (offer.starts or seen) <= seen <= (offer.last_day or seen)


def sites_of(findings: Iterable[Finding]) -> list[str]:
    """Return what a license must name to cover these uses. A use's further address counts only if it is as sure."""
    addresses = (one for finding in findings for one in finding.each_address if one.verdict == finding.verdict)
    return sorted({site_for(one.page_url)[:2000] for one in addresses if one.copies[0].is_certain})
