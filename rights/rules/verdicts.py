"""Whether one use of a work is allowed, and why. Pure: the caller supplies the licenses and the date."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from itertools import product
from typing import Literal

from rights.licenses.model import License, Terms
from rights.licenses.presets import preset_named, shares_alike, with_preset
from rights.rules.credits import CreditText, agency_in, credited_in, names_in, normalise_for_comparison
from rights.rules.domains import covers, host_of
from rights.rules.file_hosts import is_file_host

Verdict = Literal["infringing", "licensed", "own_site", "needs_review"]
SEVERITY: tuple[Verdict, ...] = ("own_site", "licensed", "needs_review", "infringing")

# Publishing a picture at all involves these, so no license counts them as altering it.
_FORMAT_CHANGES = frozenset({"resized", "recompressed"})
_SIZE_TOLERANCE = 1.1
_AGENCY_REMARK = ". The caption names the agency "
_PROVENANCE_REMARK = ". Judged as of "
_PROVENANCES = {"archive": "it was seen only in a web archive", "supplied": "the owner supplied the evidence"}
_ONLY_CREDIT = re.compile(
    r'(?:The copy fits “.*” as well\. )?License [^;]* (?:requires the credit "(.*)", which the page does not show'
    r'|has conditions that a person must check: the credit "([^"]*)" \([^;]*\))'
    r"(?:\. The page embeds the picture from the owner's own site)?"
)


@dataclass(frozen=True, kw_only=True)
class Use:
    """One work on one page, on the day `on`. Whatever is not known is left at its default."""

    work_id: str
    page_url: str
    on: date
    confidence: str = "confirmed"
    confirmed_by_person: bool = False
    by_hash_alone: bool = False
    collection: str = ""
    image_url: str = ""
    edits: Sequence[str] = ()
    width: int | None = None
    height: int | None = None
    page_text: str = ""
    # See `PageText`. If either applies, a credit that `page_text` lacks needs review and is not a breach.
    possibly_shown_text: str = ""
    page_text_gap: str = ""
    # Other pages that still show this work and were found first. Only a license with `max_pages` reads them.
    earlier_pages: Sequence[str] = ()
    # From the work's own rights metadata: a Creative Commons address there is a license to everyone.
    license_url: str = ""
    creator: str = ""
    version_ids: Sequence[str] = ()  # A license that names any of the work's files covers the work.
    # A license for the collection of any of the work's files covers the work too.
    version_collections: Sequence[str] = ()
    offered_width: int | None = None  # The largest width in the picture's `srcset`, in pixels.
    offered_scale: float = 1  # That width divided by the declared width of this copy.
    caption: str = ""  # The picture's own caption and credit.
    beside: str = ""  # Other words that belong to the work on this page, such as alt texts.
    # Other pictures' captions, one a line. Neither they nor `comment_text` are in `page_text`.
    other_captions: str = ""
    comment_text: str = ""
    teaser_captions: str = ""  # What stands beside the work on the pages that lead here.
    owner_name: str = ""
    # A teaser is a copy that links to another page, the one in `teaser_for`. Its breaches only need review. A sure
    # teaser also needs no credit and does not count against a limit on pages.
    teaser_for: str = ""
    is_sure_teaser: bool = False

    @cached_property
    def page_words(self) -> CreditText:
        return CreditText(self.page_text)

    @cached_property
    def comparable_text(self) -> str:
        """The page's text, normalised for comparison."""
        return self.page_words.compact

    @cached_property
    def comparable_possibly_shown_text(self) -> str:
        return normalise_for_comparison(self.possibly_shown_text)


@dataclass(frozen=True)
class Judgement:
    """A verdict on a use, with its reason and the license that it rests on."""

    verdict: Verdict
    reason: str
    license_id: str | None = None
    # The last day on which this judgement is sure to hold. None: time alone does not change it.
    valid_until: date | None = None


def judge(use: Use, own_domains: Iterable[str], licenses: Iterable[License]) -> Judgement:
    """Judge a use by the license most favourable to it."""
    own_domains = tuple(own_domains)
    if own := next((domain for domain in own_domains if covers(domain, use.page_url)), None):
        return Judgement("own_site", f"{own} is the owner's own site")

    collections = {use.collection, *use.version_collections}
    relevant = [
        license
        for license in (*licenses, *_published_license(use))
        if any(license.covers_work(*each) for each in product((use.work_id, *use.version_ids), collections))
        and license.covers_page(use.page_url)
    ]
    verdict: Verdict = "infringing"
    reason, license_id = f"No license covers this work on {host_of(use.page_url)}", None
    if relevant:
        best = min((_Assessment.of(license, use) for license in relevant), key=_Assessment.rank)
        verdict, reason, license_id = best.verdict, best.reason(use), best.license.id or None

    if verdict == "infringing":
        if any(covers(domain, use.image_url) for domain in own_domains):
            reason += ". The page embeds the picture from the owner's own site"
        if use.confidence != "confirmed" and not use.confirmed_by_person:
            doubt = "Only a possible match" + (", resting on a hash alone" if use.by_hash_alone else "")
            verdict, reason = "needs_review", f"{doubt}: compare the pictures. {reason}"
        elif use.page_url == use.image_url and is_file_host(use.page_url) and not use.confirmed_by_person:
            doubt = "Only the file is known, and its host may store it for the owner or a licensee"
            verdict, reason = "needs_review", f"{doubt}. {reason}"
    if verdict != "licensed" and (agency := agency_in(use.caption, use.owner_name)):
        reason += f"{_AGENCY_REMARK}{agency}, which may have sold a license"
    return Judgement(verdict, reason, license_id, min(_last_days_unchanged(relevant, use.on), default=None))


def with_provenance(reason: str, provenance: str, day: date) -> str:
    """Return the reason, with a remark added if the page was not seen live. Every list and alert shows the result."""
    return reason if provenance == "live" else f"{reason}{_PROVENANCE_REMARK}{day}, since {_PROVENANCES[provenance]}"


def missing_credit(reason: str) -> str:
    """Return the credit that a judgement with this reason asks for, if nothing else is wrong with the use.

    Otherwise "".
    """
    found = _ONLY_CREDIT.fullmatch(reason.partition(_AGENCY_REMARK)[0].partition(_PROVENANCE_REMARK)[0])
    return (found[1] or found[2]) if found else ""


@dataclass
class _Assessment:
    """The result of checking a use against one license that covers its work and its site.

    `breaches` are the conditions that the use breaks, and `doubts` are those that a person must check.
    """

    license: License
    in_force: bool
    breaches: list[str]
    doubts: list[str]

    @classmethod
    def of(cls, license: License, use: Use) -> "_Assessment":
        if license.status(use.on) == "ended":
            return cls(license, False, [f"ended on {license.last_day}"], [])
        if license.status(use.on) == "future":
            return cls(license, False, [f"does not start until {license.starts}"], [])
        assessment = cls(license, True, [], license.open_conditions)
        assessment._check_credit(use)
        assessment._check_alteration(use)
        assessment._check_size(use)
        assessment._check_pages(use)
        if use.teaser_for:
            remark = "a teaser" if use.is_sure_teaser else f"it may be a teaser for {use.teaser_for[:300]}"
            assessment.doubts += [f"it {breach} ({remark})" for breach in assessment.breaches]
            assessment.breaches = []
        return assessment

    def _check_credit(self, use: Use) -> None:
        credit = self.license.credit
        if not credit or use.is_sure_teaser:
            return
        beside, page = CreditText(f"{use.caption} {use.beside}"), use.page_words
        if all(map(beside.has_name, names_in(credit))) or beside.has_credit(credit):
            return
        if not beside.mentions(credit) and (other := credited_in(use.caption)):
            doubt = f"the picture is credited to {other}"
        elif page.has_credit(credit) or any(map(_credits_all(credit), use.other_captions.splitlines())):
            return
        elif use.page_text_gap:
            doubt = use.page_text_gap
        elif beside.mentions(credit):
            doubt = "the picture has only a part of it"
        elif page.mentions(credit) or normalise_for_comparison(credit) in page.compact:
            doubt = "the page has the name, but not as this credit"
        elif CreditText(use.other_captions).mentions(credit):
            doubt = "the name is only in another picture's caption"
        elif CreditText(use.teaser_captions).mentions(credit):
            # This may be a page that only enlarges the picture of a credited article.
            doubt = "the name is only on a page that links here"
        elif CreditText(use.comment_text).mentions(credit):
            doubt = "the name is only in a reader's comment"
        elif normalise_for_comparison(credit) in use.comparable_possibly_shown_text:
            doubt = "it is in the page's source, and may be shown to visitors"
        elif not (use.comparable_text or use.other_captions or use.comment_text):
            doubt = "the page's text was not read"
        elif self.license.preset:
            doubt = "not on the page, but a linked credits page can suffice"
        else:
            self.breaches.append(f'requires the credit "{credit}", which the page does not show')
            return
        self.doubts.append(f'the credit "{credit}" ({doubt})')

    def _check_alteration(self, use: Use) -> None:
        usual = _FORMAT_CHANGES | {"cropped"} if use.is_sure_teaser else _FORMAT_CHANGES
        alterations = ", ".join(edit.replace("_", " ") for edit in use.edits if edit not in usual)
        if alterations and not self.license.alteration_allowed:
            self.breaches.append(f"allows no alteration, but the copy is altered ({alterations})")
        elif alterations and shares_alike(self.license):
            self.doubts.append(f"the altered copy ({alterations}) must be shared on the same terms")

    def _check_size(self, use: Use) -> None:
        if not (limit := self.license.max_size):
            return
        if not (use.width and use.height):
            self.doubts.append(f"at most {limit} pixels (the copy's size is not known)")
            return
        scale = max(1, use.offered_width / use.width if use.offered_width else use.offered_scale)
        width, height = round(use.width * scale), round(use.height * scale)
        if max(use.width, use.height) > limit:
            self.breaches.append(f"allows at most {limit} pixels a side, but the copy is {use.width} x {use.height}")
        elif max(width, height) <= limit + (height > width):  # The height is worked out, and may be a pixel off.
            return
        elif use.offered_scale > 1 and scale > use.offered_scale * _SIZE_TOLERANCE:
            # Servers that never enlarge a picture declare widths that they do not have.
            self.doubts.append(f"at most {limit} pixels (the page offers {width} x {height}, but overstates its sizes)")
        else:
            self.breaches.append(f"allows at most {limit} pixels a side, but the page also offers {width} x {height}")

    def _check_pages(self, use: Use) -> None:
        if (limit := self.license.max_pages) and not use.is_sure_teaser:
            rank = 1 + sum(map(self.license.covers_page, set(use.earlier_pages) - {use.page_url}))
            if rank > limit:
                self.breaches.append(f"allows {limit} page{'s' * (limit > 1)}, but this is page {rank}")

    @property
    def verdict(self) -> Verdict:
        return "infringing" if self.breaches else "needs_review" if self.doubts else "licensed"

    def rank(self) -> tuple[int, bool, int, int, str]:
        """Return a sort key that is lowest for the license that best explains the use, regardless of input order."""
        latest_first = -(self.license.last_day or date.max).toordinal()
        severity = ("licensed", "needs_review", "infringing").index(self.verdict)
        return severity, not self.in_force, len(self.breaches or self.doubts), latest_first, self.license.id

    def reason(self, use: Use) -> str:
        license = self.license
        site = next((site for site in license.sites if covers(site, use.page_url)), None)
        subject = f"License {license.name}" + (f" for {site}" if site else "")
        if self.breaches:
            return f"{subject} {'; it '.join(self.breaches)}"
        if self.doubts:
            return f"{subject} has conditions that a person must check: {'; '.join(self.doubts)}"
        holder = f" by {license.licensee}" if license.licensee else ""
        return f"{subject} allows this use{holder}" + (f" until {license.last_day}" if license.last_day else "")


def _credits_all(credit: str) -> Callable[[str], bool]:
    """Return a predicate for captions that give the credit for a whole gallery, as "All photos: Ann Lee" does."""
    return lambda caption: CreditText(caption).credits_all_pictures() and CreditText(caption).has_credit(credit)


def _published_license(use: Use) -> Iterator[License]:
    if preset := preset_named(use.license_url):
        terms = with_preset(Terms(reference=f"{preset} (named in the work's metadata)"), preset, use.creator[:200])
        yield License(id="", owner_id="", **dict(terms))


def _last_days_unchanged(licenses: Iterable[License], today: date) -> Iterator[date]:
    for license in licenses:
        if license.starts and license.starts > today:
            yield license.starts - timedelta(days=1)
        # 9999-12-31 is how databases write "never", and no day follows it.
        if license.last_day and today <= license.last_day < date.max:
            yield license.last_day
