"""How a finding changes when it is seen, reviewed or removed, and which event each change emits. Pure."""

import hashlib
from collections.abc import Collection

from backends.redis_store.keys import digest
from rights.event_log.events import EventType
from rights.evidence.model import Evidence
from rights.findings.grouping import change_addresses
from rights.findings.model import (
    AddressLinks,
    Copy,
    CopyContext,
    Finding,
    HistoryEntry,
    LinkState,
    Observation,
    State,
    finding_id,
)
from rights.findings.rejecting import clear_rejections
from rights.findings.url_checks import history_entries, without_checks
from rights.rules.addresses import content_key, may_link_same_use, page_identity
from rights.rules.domains import site_of
from rights.storage.ids import owner_of
from rights.texts import encodable, one_line

MAX_COPIES = 8
MAX_EVIDENCE = 24
# The matcher names the work in every match; the finding does so once.
_WORK_FIELDS = ("work_id", "title", "owner")


def copy_from_observation(observation: Observation) -> Copy:
    """Build the `Copy` that an observation describes."""
    caption, credit = one_line(observation.caption, 500), one_line(observation.credit, 200)
    link = observation.link and encodable(observation.link)
    if link and not may_link_same_use(encodable(observation.page_url), link):
        link = ""
    elif link and page_identity(link) == page_identity(encodable(observation.canonical_url)):
        link = ""  # It links to its own page, under another address.
    context = CopyContext(
        file_id=observation.work_id,
        twins=sorted(observation.twins),
        caption=caption if credit in caption else f"{caption} {credit}".strip(),
        link=link,
        offered_width=observation.offered_width,
        offered_scale=observation.offered_scale,
    )
    return Copy(
        image_url=encodable(observation.image_url),
        confidence=observation.confidence,
        match={name: value for name, value in observation.match.items() if name not in _WORK_FIELDS},
        media_sha256=hashlib.sha256(observation.media.body).hexdigest(),
        crawl_id=observation.crawl_id,
        width=observation.width,
        height=observation.height,
        label=one_line(f"{observation.credit} {observation.caption} {observation.alt}", 500),
        metadata_stripped=observation.metadata_stripped,
        context=context,
    )


def apply_observation(before: Finding | None, observation: Observation, copy: Copy) -> Finding:
    """Return the address with this observation in it, not yet judged."""
    at = observation.seen_at
    finding = before or Finding(
        id=finding_id(observation.work_id, observation.page_url),
        owner_id=owner_of(observation.work_id),
        work_id=observation.work_id,
        page_url=encodable(observation.page_url),
        site=one_line(site_of(encodable(observation.page_url)), 253),
        first_seen=at,
        last_seen=at,
        crawl_id=observation.crawl_id,
        found_by=observation.found_by or "crawl",
        copies=[],
        is_announced=False,
        provenance=observation.provenance,
    )
    finding = finding.having(first_seen=min(at, finding.first_seen))
    if _is_superseded(observation, finding):
        return finding
    is_alike, is_archived = observation.provenance == finding.provenance, observation.provenance == "archive"
    # Whether the copies that are known may be on the page as this observation saw it.
    is_continued = is_alike and (at == finding.last_seen if is_archived else finding.is_present)

    for known in finding.copies:
        if known.confirmed_by_person and (known.image_url == copy.image_url or known.media_sha256 == copy.media_sha256):
            copy = copy.having(confirmed_by_person=True)
        if is_continued and _same_file(known, copy):
            copy = copy.having(evidence_id=known.evidence_id)
            if not observation.page:  # A feed or a sitemap does not say how the page presents the picture.
                told = {name: getattr(known.context, name) for name in ("link", "offered_width", "offered_scale")}
                caption = copy.context.caption or known.context.caption
                copy = copy.having(context=copy.context.having(**told, caption=caption))
    # A page's pictures arrive one by one, so a copy is dropped only after a whole crawl has not seen it.
    is_new_crawl = observation.crawl_id != finding.crawl_id
    others = [
        known
        for known in finding.copies
        if is_continued
        and not known.context.rejection_id
        and not (known.image_url == copy.image_url or _same_file(known, copy))
        and (known.crawl_id == finding.crawl_id or not is_new_crawl)
    ]
    finding = finding.having(
        copies=[copy, *others],
        last_seen=max(at, finding.last_seen) if is_alike else at,
        crawl_id=observation.crawl_id,
        page_title=one_line(observation.page_title, 300) or finding.page_title,
        page_text_digest=digest(observation.text) if observation.text else finding.page_text_digest,
        removed_at=at if is_archived else None,
        provenance=observation.provenance,
        state="new" if finding.state == "resolved" and not (finding.is_present or is_archived) else finding.state,
    )
    finding = without_checks(finding, copy.image_url, *([finding.page_url] if observation.page else []))
    return _with_links(before, finding, observation)


def _is_superseded(observation: Observation, address: Finding) -> bool:
    """Return whether the stored address is better or newer evidence of the page's state than the observation."""
    at, is_after_removal = (
        observation.seen_at,
        address.gone_since is not None and observation.seen_at > address.gone_since,
    )
    if observation.provenance == address.provenance == "live":
        # A message that comes late or twice says nothing new.
        was_overtaken = at < address.last_seen and observation.crawl_id != address.crawl_id
        return was_overtaken or not (address.is_present or is_after_removal)
    if observation.provenance == address.provenance:
        return at < address.last_seen
    if address.provenance == "live":  # A page that is gone for the public may have moved behind a login.
        return not (observation.provenance == "supplied" and is_after_removal)
    return observation.provenance == "archive"


def _with_links(before: Finding | None, address: Finding, observation: Observation) -> Finding:
    if observation.page:
        canonical, url = encodable(observation.canonical_url), address.page_url
        words = encodable(f"{observation.page_text}{observation.caption_text}")
        key = content_key(url, address.page_title, words)
        canonical = canonical if may_link_same_use(url, canonical) else ""
        written = {canonical, *(copy.context.link for copy in address.copies)}
        redirects = {link: end for link, end in address.links.redirects.items() if link in written}
        address = address.having(links=AddressLinks(canonical=canonical, content_key=key, redirects=redirects))
    # Only a new address may wait for its link to be checked. Otherwise a site could hide a finding by changing a link.
    state: LinkState = "pending"
    if before and (before.targets or before.is_announced):
        is_same = list(map(page_identity, before.targets)) == list(map(page_identity, address.targets))
        state = before.links.state if is_same or before.links.state != "refuted" else ""
    if not address.targets:
        state = ""
    is_open = bool(address.targets) and state != "refuted"
    return address.having(
        links=address.links.having(state=state), awaited_crawl=observation.crawl_id if is_open else None
    )


def _same_file(one: Copy, other: Copy) -> bool:
    """Return whether two copies have the same bytes and URL, ignoring the query, which signed URLs change each time."""
    same_place = one.image_url.partition("?")[0] == other.image_url.partition("?")[0]
    return same_place and one.media_sha256 == other.media_sha256


def lacks_evidence(finding: Finding, copy: Copy) -> bool:
    """Return whether a copy needs an evidence capture.

    It does if it has none, or if it has become infringing since: a use that outlives its license needs proof from after
    the license.
    """
    if finding.gone_since is not None:
        return False
    kept = next((known for known in finding.copies if known.image_url == copy.image_url), None)
    if not kept or (kept.media_sha256, kept.crawl_id) != (copy.media_sha256, copy.crawl_id):
        return False
    evidence = next((evidence for evidence in finding.evidence if evidence.id == kept.evidence_id), None)
    return not evidence or (finding.verdict == "infringing" and evidence.verdict != "infringing")


def with_evidence(finding: Finding, evidence: Evidence) -> Finding:
    """Return the finding with a capture added. Past `MAX_EVIDENCE`, the earliest and those of current copies stay."""
    copies = [
        copy.having(evidence_id=evidence.id) if copy.image_url == evidence.image_url else copy
        for copy in finding.copies
    ]
    kept = [*finding.evidence, evidence]
    if len(kept) > MAX_EVIDENCE:
        current = {copy.evidence_id for copy in copies}
        kept.remove(next(old for old in kept[MAX_COPIES:] if old.id not in current))
    return finding.having(copies=copies, evidence=kept)


def apply_removal(finding: Finding, at: float, image_urls: Collection[str] | None) -> Finding:
    """Return the address without these copies, or marked as removed if none is left. None means all copies.

    A visit older than the last sighting changes nothing.
    """
    if not finding.is_present or at < finding.last_seen:
        return finding
    left = [copy for copy in finding.copies if image_urls is not None and copy.image_url not in image_urls]
    finding = without_checks(finding, finding.page_url)
    return finding.having(copies=left) if left else finding.having(removed_at=at)


def apply_review(finding: Finding, state: State | None, note: str, by: str, at: float) -> Finding:
    """Return the finding with a person's review state and note applied, and recorded in its history."""
    state = state or finding.state
    if finding.is_rejected and state != "dismissed":
        finding = clear_rejections(finding)
    if state in ("new", "dismissed"):
        finding = change_addresses(finding, _unconfirmed)
    elif state == "confirmed" or (state == "notice_sent" and state != finding.state):
        finding = change_addresses(finding, _confirmed, finding.page_url)
    text = f"Marked as {state.replace('_', ' ')}" if state != finding.state else "Added a note"
    entry = HistoryEntry(at=at, text=text, by=by, note=note)
    history = finding.history
    if (note or state != finding.state) and not any((old.at, old.note) == (at, note) for old in history if note):
        history = [*history, entry]
    return finding.having(state=state, history=history)


def _unconfirmed(address: Finding) -> Finding:
    return address.having(copies=[copy.having(confirmed_by_person=False) for copy in address.copies])


def _confirmed(address: Finding) -> Finding:
    """Mark the first copy as confirmed by a person, since that is the copy that reviewers are shown."""
    return address.having(copies=[address.copies[0].having(confirmed_by_person=True), *address.copies[1:]])


def with_history(before: Finding | None, finding: Finding, at: float) -> Finding:
    """Return the finding with history entries for what changed since `before`, other than by a review."""
    entries = []
    verdict = f"{finding.verdict.replace('_', ' ')}: {finding.reason}"
    if not before:
        entries.append(
            HistoryEntry(at=finding.last_seen, text=f"{'Judged' if finding.history else 'Found, and judged'} {verdict}")
        )
    else:
        if finding.gone_since is not None and before.is_present:
            entries.append(HistoryEntry(at=finding.gone_since, text="The copy is gone from the page"))
        if finding.provenance != before.provenance and finding.is_present:
            where = "on the live page" if finding.provenance == "live" else "in evidence that the owner supplied"
            entries.append(HistoryEntry(at=finding.last_seen, text=f"Now seen {where}"))
        elif finding.is_present and not before.is_present:
            entries.append(HistoryEntry(at=finding.last_seen, text="The copy is back on the page"))
        entries += history_entries(before, finding)
        if finding.verdict != before.verdict:
            entries.append(HistoryEntry(at=at, text=f"Now judged {verdict}"))
    return finding.having(history=[*finding.history, *entries])


def event_for_change(before: Finding | None, finding: Finding) -> tuple[EventType, dict[str, str]] | None:
    """Return the one event that a change emits, with the earlier values of what changed."""
    if not finding.is_announced:
        return None
    if not (before and before.is_announced):
        return "finding.created", {}
    fields = ("verdict", "confidence", "state", "provenance")
    previous = {name: getattr(before, name) for name in fields if getattr(before, name) != getattr(finding, name)}
    if (before.gone_since is None) != (finding.gone_since is None):
        return "finding.reopened" if finding.is_present else "finding.removed", previous
    # A change of confidence alone emits no event.
    return ("finding.updated", previous) if previous.keys() - {"confidence"} else None
