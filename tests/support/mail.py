"""A real SMTP server on loopback. The `smtp` fixture starts one, and `mailing` is backends that send to it."""

import time
from email import message_from_bytes, policy

from aiosmtpd.controller import Controller

from rights.mail.delivery import send_due
from tests.support.stores import free_port

MAIL_FROM = "alerts@copyhound.example"
PUBLIC_URL = "https://console.example"


class MailServer:
    """`replies` maps a recipient, "MAIL" or "DATA" to the reply that refuses it. Options go to aiosmtpd."""

    def __init__(self, **options):
        self.port, self._options, self._controller = free_port(), options, None
        self.url = f"smtp://127.0.0.1:{self.port}"
        self.settings = {"smtp_url": self.url, "mail_from": MAIL_FROM}
        self.envelopes, self.replies = [], {}
        self.start()

    def start(self):
        self._controller = Controller(
            self, "127.0.0.1", self.port, server_hostname="localhost", ready_timeout=30, **self._options
        )
        self._controller.start()

    def stop(self):
        if self._controller:
            self._controller.stop()
            self._controller = None

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.stop()

    def messages(self, to=None):
        """What has arrived, as `EmailMessage`s."""
        arrived = (each for each in self.envelopes if to is None or to in each.rcpt_tos)
        return [message_from_bytes(each.content, policy=policy.default) for each in arrived]

    async def handle_MAIL(self, server, session, envelope, address, options):
        if "MAIL" not in self.replies:
            envelope.mail_from = address
        return self.replies.get("MAIL", "250 OK")

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address not in self.replies:
            envelope.rcpt_tos.append(address)
        return self.replies.get(address, "250 OK")

    async def handle_DATA(self, server, session, envelope):
        if "DATA" not in self.replies:
            self.envelopes.append(envelope)
        return self.replies.get("DATA", "250 OK")


def deliver(backends, later=0):
    """Send what is due in the outbox `later` seconds from now, as the chores would."""
    return send_due(backends, time.time() + later)


def text_of(message, kind="plain"):
    return message.get_body((kind,)).get_content().replace("\r\n", "\n")
