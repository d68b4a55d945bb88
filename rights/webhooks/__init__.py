"""Webhook endpoints that receive an owner's events, and the outbox that delivers to them."""

from rights.webhooks.deliveries import Delivery
from rights.webhooks.endpoints import Webhook, Webhooks
from rights.webhooks.outbox import Outbox

__all__ = ["Delivery", "Outbox", "Webhook", "Webhooks"]
