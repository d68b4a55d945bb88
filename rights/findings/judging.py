"""Applies an owner's terms to a whole finding, which may hold several copies."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime

from rights.accounts.owners import Owner
from rights.catalog.works import Work
from rights.findings.lifecycle import MAX_COPIES
from rights.findings.model import Copy, Finding
from rights.licenses.fees import fee_stays_due
from rights.licenses.model import License
from rights.rules.credits import normalise_for_comparison
from rights.rules.domains import covers
from rights.rules.page_texts import PageText
from rights.rules.verdicts import SEVERITY, Judgement, Use, judge, with_provenance


def day_of(seconds: float) -> date:
    """Return the UTC date of a Unix time."""
    return datetime.fromtimestamp(seconds, UTC).date()


@dataclass
class OwnerTerms:
    """An owner's domains, and the licenses that may bear on some findings, at one revision."""

    revision: int
    owner: Owner
    licenses: Sequence[License]
    # By work: first sighting, id and URL of the findings that count against a limit on pages. Filled on demand.
    counted_pages: dict[str, list[tuple[float, str, str]]] = field(default_factory=dict)
    files: Mapping[str, Sequence[Work]] = field(default_factory=dict)  # By any file's id, all files of its work.
    today: date = date.min

    def file_ids(self, work: Work) -> list[str]:
        """Return the ids of all of a work's files."""
        return [file.id for file in self.files.get(work.id, [work])]

    def covering(self, work: Work, page_url: str) -> list[License]:
        """Return the licenses that cover any file of this work on this page, whether or not they are in force."""
        files = self.files.get(work.id, [work])
        return [
            license
            for license in self.licenses
            if any(license.covers_work(file.id, file.collection) for file in files) and license.covers_page(page_url)
        ]

    def keeps_fee(self, before: Finding, after: Finding) -> bool:
        """Return whether a finding that now rests on another license goes on owing the fee of the earlier one."""
        if before.license_id == after.license_id or not (before.license_id and after.license_id):
            return False
        work = self.files[after.work_id][0]
        works = [work, *self.twins_of(work, after.copies[0])]
        covering = {license.id: license for each in works for license in self.covering(each, after.page_url)}
        old, new = covering.get(before.license_id), covering.get(after.license_id)
        return bool(old and new and fee_stays_due(old, new, day_of(after.first_seen)))

    def twins_of(self, work: Work, copy: Copy) -> list[Work]:
        """Return the other works that a copy fits as well as it fits `work`."""
        twins = {self.files[each][0].id: self.files[each][0] for each in copy.context.twins if each in self.files}
        return [twin for twin in twins.values() if twin.id != work.id]

    def in_one_scope(self, address: Finding, url: str) -> bool:
        """Return whether an address and a URL are licensed alike, so that they may be one use.

        They are if both or neither are on the owner's sites, and either one license in force covers both or the same
        licenses do.
        """
        work, pages = self.files[address.work_id][0], (address.page_url, url)
        if len({any(covers(domain, page) for domain in self.owner.domains) for page in pages}) > 1:
            return False
        works = [work, *self.twins_of(work, address.copies[0])]
        here, there = ({one.id: one for each in works for one in self.covering(each, page)} for page in pages)
        shared = (license for license in here.values() if license.id in there)
        return here.keys() == there.keys() or any(license.status(self.today) == "active" for license in shared)


def judge_address(
    finding: Finding,
    work: Work,
    terms: OwnerTerms,
    now: float,
    page_text: Callable[[], str],
    earlier_pages: Callable[[], Sequence[str]],
    has_article: bool = False,
    teaser_captions: str = "",
) -> Finding:
    """Return one address with its verdict.

    Confirmed copies count before possible ones, and the most serious verdict among them applies. The callables run only
    if a license needs them.

    `has_article` says that another address of the use shows the work for its own sake.
    """
    works = [work, *(twin for copy in finding.copies for twin in terms.twins_of(work, copy))]
    licenses = list({one.id: one for each in works for one in terms.covering(each, finding.page_url)}.values())
    teaser_for, is_sure = _teaser_status(finding, terms, has_article)
    may_need_credit = any(each.license_url for each in works) or any(license.credit for license in licenses)
    text = PageText.parse(page_text() if may_need_credit and not is_sure else "")
    earlier = earlier_pages() if any(license.max_pages for license in licenses) else ()
    # A copy keeps only the start of a long caption, and the credit is often at its end.
    starts = tuple(
        normalise_for_comparison(copy.context.caption[:200])
        for copy in finding.copies
        if len(copy.context.caption) > 200
    )
    whole = (
        [line for line in text.captions.splitlines() if normalise_for_comparison(line).startswith(starts)]
        if starts
        else []
    )
    beside = " ".join([*(copy.label for copy in finding.copies), *whole])

    def judgement(copy: Copy, of: Work) -> Judgement:
        use = Use(
            work_id=of.id,
            version_ids=terms.file_ids(of),
            collection=of.collection,
            version_collections=[file.collection for file in terms.files.get(of.id, ())],
            license_url=of.license_url,
            creator=of.creator,
            page_url=finding.page_url,
            image_url=copy.image_url,
            # A copy that is gone, or not known to be live, is judged as of its last sighting, so a license that ends
            # later does not make it infringing.
            on=day_of(finding.last_seen if finding.standing else now),
            confidence=copy.confidence,
            confirmed_by_person=copy.confirmed_by_person,
            by_hash_alone=copy.basis == "hash",
            edits=copy.match.get("edits", ()),
            width=copy.width,
            height=copy.height,
            offered_width=copy.context.offered_width,
            offered_scale=copy.context.offered_scale,
            caption=copy.context.caption,
            beside=beside,
            owner_name=terms.owner.name,
            # A picture that only the page's metadata names has no place on it, so any caption may be its own.
            page_text=text.shown if copy.context.link is not None else f"{text.shown} {text.captions}".strip(),
            other_captions=text.captions,
            comment_text=text.comments,
            teaser_captions=teaser_captions,
            possibly_shown_text=text.possibly_shown,
            page_text_gap=text.gap,
            earlier_pages=earlier,
            teaser_for=teaser_for,
            is_sure_teaser=is_sure,
        )
        return judge(use, terms.owner.domains, licenses)

    def with_twins(copy: Copy) -> Judgement:
        if copy.context.rejection_id:
            return Judgement("needs_review", "The owner has said that this is not the work")
        others = [(twin, judgement(copy, twin)) for twin in terms.twins_of(work, copy)]
        return _most_favourable(judgement(copy, work), others, copy)

    ranked = sorted(((copy, with_twins(copy)) for copy in finding.copies), key=_verdict_priority, reverse=True)
    worst = ranked[0][1]
    return finding.having(
        copies=[copy for copy, _ in ranked[:MAX_COPIES]],
        verdict=worst.verdict,
        reason=with_provenance(worst.reason, finding.provenance, day_of(finding.last_seen)),
        license_id=worst.license_id,
        valid_until=None if finding.standing else worst.valid_until,
        title=work.title,
        owner=terms.owner.name,
    )


def _teaser_status(address: Finding, terms: OwnerTerms, has_article: bool) -> tuple[str, bool]:
    """Return the page that the address is a teaser for, if any, and whether it counts as a sure teaser."""
    links, state = [url for url in address.teaser_links if terms.in_one_scope(address, url)], address.links.state
    if not links or state in ("", "refuted"):
        return "", False
    return links[0], state == "pending" or (state == "followed" and has_article)


def _most_favourable(own: Judgement, others: Sequence[tuple[Work, Judgement]], copy: Copy) -> Judgement:
    """Return the judgement of a copy that may as well show any of these twins of its work."""
    if not others:
        return own

    def rank(judgement: Judgement) -> tuple[int, bool]:
        return SEVERITY.index(judgement.verdict), judgement.license_id is None

    valid_until = min(filter(None, (own.valid_until, *(other.valid_until for _, other in others))), default=None)
    twin, best = min(others, key=lambda pair: (rank(pair[1]), pair[0].id))
    if rank(best) >= rank(own) or (not copy.context.is_compared and best.verdict == "infringing"):
        return replace(own, valid_until=valid_until)
    if not copy.context.is_compared:
        # The twin has a finding of its own here, which carries the license and its fee.
        reason = f"The same copy is reported for “{twin.title}”, which has a license here. The next visit compares them"
        return Judgement("needs_review", reason, None, valid_until)
    return replace(best, reason=f"The copy fits “{twin.title}” as well. {best.reason}", valid_until=valid_until)


def _verdict_priority(judged_copy: tuple[Copy, Judgement]) -> tuple[bool, int, bool, int, str]:
    copy, judgement = judged_copy
    pixels = (copy.width or 0) * (copy.height or 0)
    return copy.is_certain, SEVERITY.index(judgement.verdict), copy.confidence == "confirmed", pixels, copy.image_url


def counts_as_use(finding: Finding) -> bool:
    """Return whether a finding takes up one of the pages that a license allows."""
    is_open = finding.is_present and finding.state != "dismissed"
    return is_open and finding.is_announced and finding.copies[0].is_certain
