"""The statuses of a page URL, each with its explanation for users."""

from backends.jobs.media_statuses import FETCH_STATUSES, RETRIED_STATUSES

# Links that were not followed are listed and counted only this far, for each reason.
MAX_UNFOLLOWED_RECORDED = 10_000

NO_PICTURES = "It shows no picture."  # The detail of a fetched page, in a crawl of leads.

READ_STATUSES = ("fetched", "partly_read", "listing", "listed")
RETRIED_PAGE_STATUSES = RETRIED_STATUSES | {"partly_read"}

PAGE_STATUSES = {
    "fetched": "Read, and its pictures passed on",
    "partly_read": "Read, but a stylesheet, a frame or the browser failed, so some pictures may be missing",
    "listing": "A sitemap, feed or source page, read for the pages and pictures that it names",
    "listed": "Not fetched: a source named the page and its pictures",
    "redirected": "It moved, and the new address has its own status",
    "queued": "Waiting for its turn or for another try, or being fetched",
    "off_site": "Not followed: on another site; see --scope",
    "off_path": "Not followed: outside the path where the crawl began",
    "excluded": "Not followed: ruled out by --include or --exclude",
    "too_deep": "Not followed: past --depth",
    "page_limit": "Not followed: --max-pages was reached",
    "host_limit": "Not followed: its site has had half the pages of a focused crawl",
    "nofollow": "Not followed: the page that links to it asks robots not to",
    "trap": "Not followed: looks like a calendar or an endless loop; see --follow-traps",
    "unreadable": "Fetched, but its content could not be read",
    "source_failed": "The source could not go on from here",
    "set_aside": "Crashed its crawler several times, and was set aside",
    "cancelled": "The crawl was cancelled first",
} | FETCH_STATUSES
