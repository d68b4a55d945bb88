"""The scheduled task that sends email, and the health check of the mail server."""

import time
from typing import Literal

from backends.connections import Backends
from backends.smtp import connect_smtp, is_configured
from rights.mail import backlog
from rights.mail.addresses import EmailAddresses
from rights.mail.alerts import queue_due_alerts
from rights.mail.delivery import end_outage_pause
from rights.notices.following_up import send_checked

DOCTOR_TIMEOUT_SECONDS = 10


def send_mail(backends: Backends, now: float) -> None:
    """Send the mail that is due, then queue and send the alerts that are due."""
    send_checked(backends, now)  # First, so that a blob store that cannot give thumbnails holds up no notice or link.
    if queue_due_alerts(backends, now):
        send_checked(backends, time.time())


def flush_mail(backends: Backends) -> None:
    """Give all mail that is due one attempt now, for a command that is about to stop the roles."""
    if is_configured(backends.settings):
        queue_due_alerts(backends, time.time(), quiet_seconds=0)
        end_outage_pause(backends, time.time())
        while send_checked(backends, time.time()):
            pass


def diagnose_mail(backends: Backends) -> tuple[Literal["ok", "warning"], str]:
    """Sign in to the mail server without sending, and report its health. Raises `MailServerUnavailable` on failure."""
    settings, counts = backends.settings, backlog.counts(backends)
    if not (settings.smtp_url or settings.mail_from):
        if counts["waiting"] or counts["retrying"] or EmailAddresses(backends).for_owner(None):
            return (
                "warning",
                "Owners expect email, and none can be sent. Set COPYHOUND_SMTP_URL and COPYHOUND_MAIL_FROM.",
            )
        return "ok", "Optional, and not set up. Set COPYHOUND_SMTP_URL and COPYHOUND_MAIL_FROM."
    with connect_smtp(settings, DOCTOR_TIMEOUT_SECONDS):
        pass
    if counts["retrying"] or counts["failed"]:
        return "warning", (
            f"Waiting for another attempt: {counts['retrying']:,}. Failed this week: {counts['failed']:,}. "
            "See `copyhound emails log`."
        )
    if not settings.public_url:
        return "warning", "The links in emails work only on this machine. Set COPYHOUND_PUBLIC_URL."
    return "ok", f"The mail server answers. Waiting to be sent: {counts['waiting']:,}."
