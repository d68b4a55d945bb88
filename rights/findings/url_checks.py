"""What a page or a file answered when it did not show the copy, and what follows from that. Pure."""

from collections.abc import Sequence

from rights.findings.model import Finding, HistoryEntry, UrlCheck

MAX_URL_CHECKS = 24


def checked(address: Finding, checks: Sequence[UrlCheck]) -> Finding:
    """Return the address with these checks stored. An older or "unknown" result does not replace a known one."""
    known = {check.url: check for check in address.url_checks}
    shown = {address.page_url, *(copy.image_url for copy in address.copies)}
    for check in checks:
        before = known.get(check.url)
        was_seen_since = check.url in shown and check.checked_at < address.last_seen
        if was_seen_since or (before and (check.result == "unknown" or check.checked_at < before.checked_at)):
            continue
        is_repeat = before and before.result == check.result
        known[check.url] = check.having(since=before.since) if before and is_repeat else check
    latest = sorted(known.values(), key=lambda check: (check.checked_at, check.url))[-MAX_URL_CHECKS:]
    return address.having(url_checks=sorted(latest, key=lambda check: check.url))


def without_checks(address: Finding, *urls: str) -> Finding:
    """Return the address without its checks of these URLs."""
    return address.having(url_checks=[check for check in address.url_checks if check.url not in urls])


def history_entries(before: Finding, after: Finding) -> list[HistoryEntry]:
    """Return the lines for a use that has become blocked or a placeholder, and for files that outlast their page."""
    entries, is_seen_again = [], after.last_seen > before.last_seen
    if after.availability != before.availability and after.availability in ("blocked", "placeholder"):
        check = after.obstacles[0]
        text = f"Blocked, which is not a removal: {check.url} answers HTTP {check.http_status}"
        if check.result == "placeholder":
            text = f"A placeholder stands in the copy's place at {check.url}. A second visit will tell"
        entries.append(HistoryEntry(at=check.checked_at, text=text))
    elif before.availability in ("blocked", "placeholder") and after.availability == "up" and is_seen_again:
        entries.append(HistoryEntry(at=after.last_seen, text="The copy can be seen again"))
    was_served = {check.url for check in before.still_served}
    for check in after.still_served:
        if check.url not in was_served:
            entries.append(
                HistoryEntry(at=check.checked_at, text=f"The page has dropped {check.url}, but it is still served")
            )
    for check in after.dropped_files:
        if check.url in was_served and check.result == "gone":
            entries.append(HistoryEntry(at=check.checked_at, text=f"{check.url} is no longer served"))
    return entries
