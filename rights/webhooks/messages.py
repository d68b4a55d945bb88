"""The bytes and headers that an endpoint receives."""

import json
from datetime import UTC, datetime
from html import escape

from standardwebhooks import Webhook as Signer

from rights.events import Event
from rights.webhooks.endpoints import Webhook

_HEADLINES = {
    "finding.created": "New finding",
    "finding.updated": "Finding updated",
    "finding.removed": "Copy removed",
    "finding.reopened": "Copy is back",
}


def message(webhook: Webhook, event: Event, now: float, console_url: str | None) -> tuple[bytes, dict[str, str]]:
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
        lines = [f"Copyhound test: alerts for {finding['owner']} will arrive here."]
    else:
        status = ", ".join(finding[name].replace("_", " ") for name in ("verdict", "state"))
        headline = f"{_HEADLINES[event.type]}: “{finding['title']}” on {finding['site']} ({status})"
        link = f"Review it at {console_url.rstrip('/')}/findings/{finding['id']}" if console_url else ""
        lines = [headline, finding["reason"], finding["page_url"], link]
    # Escaping & < > is what keeps a crawled page from mentioning a channel or disguising a link.
    text = escape("\n".join(filter(None, lines)), quote=False)
    return json.dumps({"text": text, "mrkdwn": False, "unfurl_links": False, "unfurl_media": False})
