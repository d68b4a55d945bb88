"""The bytes and headers that an endpoint receives."""

import json
from datetime import UTC, datetime
from html import escape

from standardwebhooks import Webhook as Signer

from rights.discovery.model import found_by_in_words
from rights.event_log.events import Event
from rights.webhooks.chat_text import inert_text, inert_url
from rights.webhooks.endpoints import Webhook

MAX_CHAT_LENGTH = 2000  # Discord refuses a longer message.
_HEADLINES = {
    "finding.created": "New finding",
    "finding.updated": "Finding updated",
    "finding.removed": "Copy removed",
    "finding.reopened": "Copy is back",
}


def message(webhook: Webhook, event: Event, now: float, console_url: str | None) -> tuple[bytes, dict[str, str]]:
    """Return the body and the signed headers of the request that delivers an event."""
    body = (_slack_body(event, console_url) if webhook.format == "slack" else event.model_dump_json()).encode()
    sent_at = datetime.fromtimestamp(int(now), UTC)
    return body, {
        "Content-Type": "application/json",
        "webhook-id": event.id,
        "webhook-timestamp": str(int(now)),
        "webhook-signature": " ".join(
            Signer(secret).sign(event.id, sent_at, body) for secret in webhook.secrets_at(now)
        ),
    }


def _slack_body(event: Event, console_url: str | None) -> str:
    finding = event.data
    if event.type == "webhook.test":
        lines = [f"Copyhound test: alerts for {inert_text(finding['owner'], 200)} will arrive here."]
    elif not event.finding_id:
        subject = inert_text(str(event.data.get("title") or event.data.get("site") or event.data["id"]), 200)
        lines = [f"{event.type.replace('.', ' ').replace('_', ' ').capitalize()}: “{subject}”"]
    else:
        status = ", ".join(finding[name].replace("_", " ") for name in ("verdict", "state"))
        title, site = inert_text(finding["title"], 200), inert_text(finding["site"], 260)
        place = f"in an archived page of {site}" if finding.get("provenance") == "archive" else f"on {site}"
        headline = f"{_HEADLINES[event.type]}: “{title}” {place} ({status})"
        if finding.get("found_by", "crawl") != "crawl":
            headline += f". Found by: {inert_text(found_by_in_words(finding['found_by']), 60)}"
        link = f"Review it at {console_url.rstrip('/')}/findings/{finding['id']}" if console_url else ""
        lines = [headline, inert_text(finding["reason"], 600), inert_url(finding["page_url"]), link]
        if caption := finding.get("caption"):  # Events of the first release have none.
            with_caption = [*lines[:3], f"Caption: {inert_text(caption, 300)}", link]
            lines = with_caption if len(_escaped(with_caption)) <= MAX_CHAT_LENGTH else lines
        if len(_escaped(lines)) > MAX_CHAT_LENGTH:  # Half an address would lead to another page.
            lines[2] = "The page's address is too long to show here."
    return json.dumps({"text": _escaped(lines), "mrkdwn": False, "unfurl_links": False, "unfurl_media": False})


def _escaped(lines: list[str]) -> str:
    """Join lines and escape them for Slack, which writes its mentions and links between < and >."""
    return escape("\n".join(filter(None, lines)), quote=False)
