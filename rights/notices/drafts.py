"""Fills a template with the facts of a finding, unless those facts do not support writing to anyone."""

from functools import cache
from typing import Literal, get_args

from jinja2 import Environment, PackageLoader, StrictUndefined

from backends.clock import iso
from backends.errors import Conflict, InputRefused
from rights.accounts.owners import Owner
from rights.catalog.works import Work
from rights.findings.model import Finding
from rights.rules.domains import covers, host_of
from rights.rules.verdicts import missing_credit
from rights.tables.cells import clean_cell

NoticeKind = Literal["dmca", "dsa", "offer", "credit"]
KINDS: tuple[str, ...] = ("dmca", "dsa", "offer")  # Those that suit any infringing use.


def draft(kind: str, finding: Finding, work: Work, owner: Owner) -> str:
    """Return a notice as plain text: notes for the sender, then the letter, with [BRACKETS] for a person to fill."""
    if kind not in (kinds := get_args(NoticeKind)):
        raise InputRefused(f"There is no notice of the kind {kind!r}. Choose one of: {', '.join(kinds)}.")
    if objection := _objection(finding):
        raise Conflict(f"No draft was made for finding {finding.id}: {objection}")
    kind, credit = kind_for(kind, finding), missing_credit(finding.reason)
    if kind == "credit" and not credit:
        raise Conflict(
            f"No draft was made for finding {finding.id}: a credit would not put it right. {finding.reason}."
        )
    on_the_web = finding.image_url.startswith(("http://", "https://")) and "#supplied=" not in finding.image_url
    return (
        _templates()
        .get_template(f"{kind}.txt")
        .render(
            finding=finding,
            work=work,
            owner=owner,
            page_host=host_of(finding.page_url),
            picture_url=finding.image_url if on_the_web else "",
            picture_host=host_of(finding.image_url) if on_the_web else "",
            from_own_site=any(covers(domain, finding.image_url) for domain in owner.domains),
            # Another copy on the page may be allowed, so only the one that carries the verdict is complained of.
            other_copies=[copy.image_url[:300] for copy in finding.copies[1:] if copy.is_certain],
            missing_credit=credit,
            kind=kind,
            other_pages=[one.page_url for one in _other_addresses(finding)],
            is_supplied=finding.provenance == "supplied",
            evidence=finding.shown_evidence,
            noun="video" if work.kind == "video" else "picture",
        )
    )


def kind_for(wanted: str | None, finding: Finding) -> str:
    """Return the kind of notice to write, or the default kind for None.

    A licensee who only missed the credit is asked for it, and is offered no license.
    """
    if wanted in (None, "offer") and missing_credit(finding.reason):
        return "credit"
    return wanted or "dmca"


def _other_addresses(finding: Finding) -> list[Finding]:
    """Return the finding's other addresses that are still up and that infringe by themselves."""
    others = (one for one in finding.addresses if one.page_url != finding.page_url)
    return [
        one for one in others if one.is_present and one.provenance == finding.provenance and one.verdict == "infringing"
    ]


def _objection(finding: Finding) -> str | None:
    if finding.verdict in ("licensed", "own_site"):
        return f"the use is allowed. {finding.reason}."
    if finding.provenance == "archive":
        return "the copy was seen only in a web archive, and may be long gone. Crawl its page to see if it is still up."
    if finding.state == "dismissed":
        return "it was dismissed. Confirm it first if that was a mistake."
    if finding.verdict == "needs_review" and finding.state not in ("confirmed", "notice_sent"):
        return f"it needs review. {finding.reason}. Confirm the finding first."
    return None


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("rights.notices"),
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
        # A title or address with a line break in it could otherwise add statements to the letter.
        finalize=lambda value: clean_cell(str(value)),
    )
    environment.filters["iso"] = iso
    return environment
