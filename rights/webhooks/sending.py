"""Sends one delivery attempt, and schedules the retry if it fails."""

import random
from dataclasses import dataclass

from backends.connections import Backends
from backends.monitoring.metrics import count
from backends.web.rate_limits import retry_after
from rights.event_log.events import Event
from rights.texts import one_line
from rights.webhooks.deliveries import Attempt, Delivery
from rights.webhooks.endpoints import Webhook
from rights.webhooks.messages import message

_MINUTE, _HOUR = 60, 3600
WEBHOOK_RETRY_DELAYS_SECONDS = (
    5,
    5 * _MINUTE,
    30 * _MINUTE,
    2 * _HOUR,
    5 * _HOUR,
    10 * _HOUR,
    14 * _HOUR,
    20 * _HOUR,
    24 * _HOUR,
)
_THROTTLED = (429, 502, 504)
_MAX_KEPT_ATTEMPTS = 30


@dataclass(frozen=True)
class AttemptResult:
    """The outcome of one attempt. `retry_after` is the wait that the endpoint asked for, in seconds."""

    attempt: Attempt
    # The endpoint is slow or is rate limiting, so its other deliveries should wait too.
    is_struggling: bool = False
    retry_after: float = 0

    @property
    def is_gone(self) -> bool:
        return self.attempt.status == 410


def post(backends: Backends, webhook: Webhook, event: Event, now: float, timeout: float) -> AttemptResult:
    """Send an event to an endpoint once. A network failure is returned as an outcome, not raised."""
    from backends.web.client import FetchFailed  # Slow to import, and only a delivery needs it.

    body, headers = message(webhook, event, now, backends.settings.public_url)
    try:
        reply = backends.http.request(
            webhook.url,
            method="POST",
            headers=headers,
            body=body,
            max_bytes=1024,
            truncate=True,
            seconds=timeout,
            redirects=0,
        )
    except FetchFailed as failure:
        count("webhook_attempts", outcome=failure.status)
        return AttemptResult(
            Attempt(at=now, error=one_line(failure.detail, 300)), failure.status in ("timed_out", "unknown_host")
        )
    attempt = Attempt(at=now, status=reply.status)
    count("webhook_attempts", outcome="delivered" if attempt.succeeded else "http_error")
    if attempt.succeeded:
        return AttemptResult(attempt)
    said = "Redirects are not followed." if reply.status // 100 == 3 else reply.body.decode(errors="replace")
    attempt.error = one_line(f"HTTP {reply.status} {said}", 200)
    wait = retry_after(reply.header("Retry-After")) or 0
    return AttemptResult(attempt, bool(wait) or reply.status in _THROTTLED, wait)


def apply_attempt(delivery: Delivery, answer: AttemptResult, now: float) -> Delivery:
    """Return the delivery after an attempt: delivered, failed for good, or scheduled for a retry."""
    attempts = [*delivery.attempts, answer.attempt][-_MAX_KEPT_ATTEMPTS:]
    changes: dict[str, object] = {"attempts": attempts, "next_attempt_at": None}
    if answer.attempt.succeeded:
        changes["status"] = "delivered"
    elif answer.is_gone or delivery.failures >= len(WEBHOOK_RETRY_DELAYS_SECONDS):
        changes["status"] = "failed"
    else:
        gap = max(WEBHOOK_RETRY_DELAYS_SECONDS[delivery.failures] * random.uniform(1, 1.1), answer.retry_after)
        changes |= {"failures": delivery.failures + 1, "next_attempt_at": now + gap}
    return delivery.model_copy(update=changes)
