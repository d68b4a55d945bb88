"""What a crawl could not read and why, and what still waits. The CLI, the API and the console all show this."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

from backends.clock import iso
from backends.jobs.media_statuses import FAILURE_STATUSES, MEDIA_STATUSES, RETRIED_STATUSES, FailureCause, HostWait
from crawler.control.page_statuses import MAX_UNFOLLOWED_RECORDED, PAGE_STATUSES, RETRIED_PAGE_STATUSES

MAX_LISTED_HOSTS = 20
_MAX_LISTED_REASONS = 3
_NOT_EXAMINED = FAILURE_STATUSES | {"cancelled"}
_LIMITS = {
    "page_limit": "the crawl's page limit was reached",
    "host_limit": "no site may have more than half of a focused crawl's pages",
}


@dataclass(frozen=True)
class Unread:
    """Pages or media that were not read, or not read whole, for one reason."""

    kind: str  # "pages" or "media".
    status: str
    count: int
    reason: str
    example_url: str = ""
    example_detail: str = ""


@dataclass(frozen=True)
class Tally:
    """The counts, failure causes and waiting hosts of one crawl's pages, or of its media."""

    counts: Mapping[str, int]  # By status.
    causes: list[FailureCause]
    waiting: list[HostWait]


def summarize(pages: Tally, media: Tally) -> dict[str, Any]:
    """Return the fields of a crawl's description that report failures and waits."""
    unread = [*_unread("pages", pages, PAGE_STATUSES), *_unread("media", media, MEDIA_STATUSES)]
    waiting = {"pages": _by_host(pages.waiting), "media": _by_host(media.waiting)}
    return {
        "unread": [asdict(each) for each in unread],
        "waiting": [
            {"kind": kind, **vars(each), "next_try": iso(each.next_try)}
            for kind, hosts in waiting.items()
            for each in hosts[:MAX_LISTED_HOSTS]
        ],
        "retryable": sum(pages.counts.get(status, 0) for status in RETRIED_PAGE_STATUSES)
        + sum(media.counts.get(status, 0) for status in RETRIED_STATUSES),
        "nothing_read": _read_nothing(pages, media),
        "warnings": [
            *_unread_in_words(unread, pages.counts, media.counts),
            *(_waiting_in_words(kind, hosts) for kind, hosts in waiting.items() if hosts),
        ],
    }


def _read_nothing(pages: Tally, media: Tally) -> bool:
    """Return whether the crawl failed to read anything.

    A listing does not count if every URL in it failed, but an empty listing does.
    """
    if pages.counts.get("fetched") or pages.counts.get("partly_read") or media.counts.keys() - _NOT_EXAMINED:
        return False
    has_failures = FAILURE_STATUSES & {*pages.counts, *media.counts} or pages.waiting or media.waiting
    return bool(has_failures) or not (pages.counts.get("listing") or pages.counts.get("listed"))


def _unread(kind: str, tally: Tally, meanings: Mapping[str, str]) -> list[Unread]:
    unread = []
    for status, total in tally.counts.items():
        causes = [cause for cause in tally.causes if cause.status == status]
        if status == "listing":
            unread += [Unread(kind, status, c.count, "Some entries were skipped", c.url, c.detail) for c in causes]
        elif status in _NOT_EXAMINED or status == "partly_read":
            rest = Unread(kind, status, total, meanings[status])
            for cause in causes:
                if cause.http_status:
                    unread.append(Unread(kind, status, cause.count, cause.http_status, cause.url, cause.detail))
                    rest = replace(rest, count=rest.count - cause.count)
                else:
                    rest = replace(rest, example_url=cause.url, example_detail=cause.detail)
            unread += [rest] if rest.count > 0 else []
    return sorted(unread, key=lambda each: (-each.count, each.reason))


def _by_host(notes: Iterable[HostWait]) -> list[HostWait]:
    counts: Counter[str] = Counter()
    soonest: dict[str, HostWait] = {}
    for note in sorted(notes, key=lambda note: note.next_try):
        counts[note.host] += note.count
        soonest.setdefault(note.host, note)
    return [replace(soonest[host], count=count) for host, count in counts.most_common()]


def _unread_in_words(unread: list[Unread], pages: Mapping[str, int], media: Mapping[str, int]) -> list[str]:
    asked_for = _NOT_EXAMINED | {"fetched", "partly_read", "queued"}
    totals = {"pages": sum(pages.get(status, 0) for status in asked_for), "media": sum(media.values())}
    sentences = []
    for kind, total in totals.items():
        if failed := [each for each in unread if each.kind == kind and each.status in _NOT_EXAMINED]:
            count = sum(each.count for each in failed)
            sentences.append(f"{count:,} of {_counted(total, kind)} could not be read: {_reasons(failed)}.")
    if partly := [each for each in unread if each.status not in _NOT_EXAMINED]:
        count = sum(each.count for each in partly)
        sentences.append(f"{_counted(count, 'pages')} could be read only in part: {_reasons(partly)}.")
    for status, reason in _LIMITS.items():
        if left := pages.get(status):
            at_least = "At least " if left >= MAX_UNFOLLOWED_RECORDED else ""
            sentences.append(f"{at_least}{_counted(left, 'pages')} went unread because {reason}.")
    return sentences


def _reasons(unread: list[Unread]) -> str:
    def in_words(each: Unread) -> str:
        # These statuses' meanings say too little to act on.
        if each.status in ("source_failed", "partly_read", "listing", "robots_unreachable") and each.example_detail:
            reason = f"{'such as ' if each.count > 1 else ''}{each.example_detail.rstrip('.')}"
        else:
            reason = each.reason if each.reason.startswith("HTTP") else each.reason[0].lower() + each.reason[1:]
        return f"{reason} ({each.count:,})"

    others = sum(each.count for each in unread[_MAX_LISTED_REASONS:])
    return "; ".join(
        [*map(in_words, unread[:_MAX_LISTED_REASONS]), *([f"other causes ({others:,})"] if others else [])]
    )


def _waiting_in_words(kind: str, hosts: list[HostWait]) -> str:
    count = sum(each.count for each in hosts)
    named = [f"{each.host} ({each.reason.rstrip('.')})" for each in hosts[:_MAX_LISTED_REASONS]]
    if others := len(hosts[_MAX_LISTED_REASONS:]):
        named.append(f"{others:,} more")
    return (
        f"{_counted(count, kind)} {'is' if count == 1 else 'are'} still waiting for {', '.join(named)}. "
        f"The next try is at {iso(min(each.next_try for each in hosts))}."
    )


def _counted(count: int, kind: str) -> str:
    return f"{count:,} {'page' if kind == 'pages' else 'picture'}{'' if count == 1 else 's'}"
